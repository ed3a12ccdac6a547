"""The S3 connection. Keys and endpoint come from the usual AWS_* variables, profiles or roles."""

import asyncio
import io
import time
from contextlib import closing
from typing import Any

import s3fs
from botocore.exceptions import ClientError, ConnectionError
from fsspec.asyn import sync_wrapper
from s3fs.core import S3_RETRYABLE_ERRORS

RETRY_SECONDS = 90.0
_FIRST_WAIT_SECONDS = 0.1
_LONGEST_WAIT_SECONDS = 15.0
_SLOWEST_BYTES_PER_SECOND = 50_000
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
# S3 asks for a repeat of these, though their status is 400 or 409.
_TRANSIENT_CODES = (
    "RequestTimeout",
    "IncompleteBody",
    "XAmzContentSHA256Mismatch",
    "ConditionalRequestConflict",
)


def s3_filesystem() -> s3fs.S3FileSystem:
    """A filesystem that rides out a short outage and never trusts an earlier listing."""
    return _PatientS3(
        use_listings_cache=False,  # cached listings would hide other writers
        config_kwargs={"retries": {"total_max_attempts": 1}},
    )


class _PatientS3(s3fs.S3FileSystem):  # type: ignore[misc]
    """Retries a request for RETRY_SECONDS. The retries of s3fs and botocore, which multiply, are off."""

    retries = 1

    async def _call_s3(self, method: str, *args: Any, **request: Any) -> Any:
        wait, deadline = _FIRST_WAIT_SECONDS, None
        while True:
            try:
                return await self._attempt(method, *args, **request)
            except Exception as error:
                # s3fs turns an answer from S3 into an OSError.
                cause = error.__cause__ if isinstance(error.__cause__, ClientError) else error
                if not _is_transient(cause):
                    if isinstance(error, OSError) and cause is not error:
                        error.strerror = _reason(cause)
                        error.args = (error.strerror,)
                    raise
                deadline = deadline or time.monotonic() + RETRY_SECONDS
                if time.monotonic() >= deadline:
                    place = (
                        f"s3://{request.get('Bucket', '')}/{request.get('Key') or request.get('Prefix', '')}"
                    )
                    raise OSError(
                        f"S3 kept failing for {RETRY_SECONDS:g} s on {place} ({_reason(cause)}). "
                        "Check the service and AWS_ENDPOINT_URL"
                    ) from cause
            await asyncio.sleep(min(wait, deadline - time.monotonic()))
            wait = min(1.7 * wait, _LONGEST_WAIT_SECONDS)

    call_s3 = sync_wrapper(_call_s3)

    async def _attempt(self, method: str, *args: Any, **request: Any) -> Any:
        # The client's own time-outs start only once a body has been sent, so a stalled upload would hang.
        size = len(request.get("Body", b""))
        async with asyncio.timeout(self.read_timeout + size / _SLOWEST_BYTES_PER_SECOND if size else None):
            reply = await super()._call_s3(method, *args, **request)
        if method == "get_object":
            # Read the body here, so that a connection that drops halfway is retried within the same deadline.
            with closing(reply["Body"]) as body:
                reply["Body"] = _Received(await body.read())
        return reply


class _Received(io.BytesIO):
    """A body that has arrived whole, with the asynchronous `read` that s3fs expects."""

    async def read(self, size: int | None = -1) -> bytes:  # type: ignore[override]
        return super().read(size)


def _is_transient(error: BaseException) -> bool:
    if isinstance(error, ClientError):
        return (
            _status(error) in _TRANSIENT_STATUSES or error.response["Error"].get("Code") in _TRANSIENT_CODES
        )
    return isinstance(error, (ConnectionError, *S3_RETRYABLE_ERRORS))


def _status(error: ClientError) -> int:
    return int(error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0))


def _reason(error: BaseException) -> str:
    """Describe an error. The text is never empty, even for a time-out or a proxy's reply with no message."""
    if not isinstance(error, ClientError):
        return str(error) or type(error).__name__
    said = error.response["Error"]
    words = [f"HTTP {_status(error)}", *(said.get(part) for part in ("Code", "Message"))]
    return " ".join(word for word in words if word and word != str(_status(error)))
