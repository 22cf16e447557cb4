// Where runs come from: this very file, or the daemon that served it.

const embedded = JSON.parse(byId("data").textContent);

async function ask(route) {
  const reply = await fetch(new URL(`ui/${route}`, location.origin + location.pathname));
  const body = await reply.json();
  if (!reply.ok) throw new RangeError(body.message);
  return body;
}

const source = embedded
  ? {
      runs: async () => embedded.runs,
      progress: async () => embedded.progress,
      history: async (test) => embedded.history[test] ?? [],
      linkTo: () => null,
    }
  : {
      standing: () => ask("standing"),
      runs: () => ask("runs"),
      progress: (id, after) => ask(`runs/${encodeURIComponent(id)}?after=${after}`),
      history: (test) => ask(`history?test=${encodeURIComponent(test)}`),
      linkTo: (id) => `#${id}`,
    };
