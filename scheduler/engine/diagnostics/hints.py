"""Suggests a fix for a failure, where its diagnostics really show one."""

from collections.abc import Mapping, Sequence

from scheduler.events import Json, Mismatch


def suggestion(diagnostics: Mapping[str, Json], mismatches: Sequence[Mismatch]) -> str:
    for lock in diagnostics.get("locks", ()):
        return f"it was waiting for a lock that session {lock['pid']} holds; end that transaction"
    for service in diagnostics.get("services", ()):
        if not service["healthy"]:
            return f"the service {service['name']} is not healthy: {service['health']}"
    if (
        not any(mismatch.field == "status" for mismatch in mismatches)
        or "response" not in diagnostics
    ):
        return ""
    for mock in diagnostics.get("mocks", ()):
        for request in mock["requests"]:
            if not request["matched"]:
                return f"the mock {mock['name']} has no route for {request['method']} {request['path']}; add one"
    status = diagnostics["response"]["status"]
    headers = diagnostics["request"]["headers"]
    if status == 401 and not {"authorization", "cookie"} & headers.keys():
        return "the request has no Authorization header or cookie"
    if status == 405 and (allowed := diagnostics["response"]["headers"].get("allow")):
        return f"this path takes only {allowed}"
    if 300 <= status < 400 and (location := diagnostics["response"]["headers"].get("location")):
        return f"redirects are not followed; ask for {location}"
    return ""
