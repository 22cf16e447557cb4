"""A relay on loopback that delays all it passes on, as a distant database does."""

import asyncio
import threading
from contextlib import contextmanager, suppress


@contextmanager
def delayed(port, round_trip):
    """Gives the port of a relay to `port`, which adds `round_trip` seconds and limits no rate."""
    loop = asyncio.new_event_loop()

    async def relay(reader, writer):
        queue = asyncio.Queue()

        async def send():
            with suppress(OSError):
                while (item := await queue.get())[1]:
                    await asyncio.sleep(item[0] - loop.time())
                    writer.write(item[1])
            writer.close()

        sender = loop.create_task(send())
        with suppress(OSError):
            while data := await reader.read(2**16):
                queue.put_nowait((loop.time() + round_trip / 2, data))
        queue.put_nowait((0, b""))
        await sender

    async def serve(from_client, to_client):
        from_server, to_server = await asyncio.open_connection("127.0.0.1", port)
        await asyncio.gather(relay(from_client, to_server), relay(from_server, to_client))

    server = loop.run_until_complete(asyncio.start_server(serve, "127.0.0.1", 0))
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        loop.call_soon_threadsafe(server.close)
