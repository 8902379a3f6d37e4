import asyncio

import httpx
from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse

from flows.patient_app import PatientApp


def test_a_request_that_meets_a_busy_database_is_tried_again_with_its_body():
    # Mounted, and with a handler for every exception, as Prefect's API is.
    api = FastAPI(exception_handlers={Exception: lambda *_: JSONResponse({}, 503)})
    app, bodies = FastAPI(), []
    app.mount("/api", api)

    @api.post("/runs")
    async def create(request: Request):
        bodies.append(await request.json())
        if len(bodies) < 3:
            raise RuntimeError("database is locked")
        return bodies

    async def post():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(PatientApp(app))) as client:
            return await client.post("http://127.0.0.1/api/runs", json={"name": "x"})

    assert asyncio.run(post()).json() == [{"name": "x"}] * 3
