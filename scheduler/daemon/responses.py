"""What every route shares: reading a request, and answering in JSON."""

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from scheduler.errors import LoadError, StoreError
from scheduler.events.jsonl import to_json
from scheduler.store.history import History, Run


class ApiError(Exception):
    """A request that is refused, with its HTTP status, a code and a hint."""

    def __init__(
        self, status: int, code: str, message: str, hint: str = "", errors: object = ()
    ) -> None:
        body = {"code": code, "message": message, "hint": hint, "errors": errors}
        self.response = json_response(body, status)


def json_response(body: object, status: int = 200) -> Response:
    return Response(to_json(body), status, media_type="application/json")


async def error_response(_: Request, error: Exception) -> Response:
    match error:
        case ApiError():
            return error.response
        case LoadError():
            return ApiError(
                422, "load_error", "the config or a suite has errors", "", error.problems
            ).response
        case StoreError():
            return ApiError(507, "store_error", str(error), error.hint).response
        case HTTPException():
            return ApiError(
                error.status_code, error.detail.lower().replace(" ", "_"), error.detail
            ).response
    return ApiError(
        500, "internal_error", "the daemon has hit a bug", "see .schedctl/daemon.log"
    ).response


def query_number(request: Request, name: str, default: int) -> int:
    text = request.query_params.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 16):
        raise ApiError(400, "bad_request", f"`{name}` must be a whole number")
    return int(text)


async def run_in(request: Request, history: History) -> Run:
    if run := await history.find(request.path_params["id"]):
        return run
    raise ApiError(404, "not_found", "there is no such run", "`schedctl runs` lists them")
