"""The S3 connection. Keys and endpoint come from the usual AWS_* variables, profiles or roles."""

import s3fs
from botocore.exceptions import ClientError, ConnectionError, HTTPClientError

# s3fs waits 0.1 s after the first attempt and 1.7 times longer after each, up to 15 s: 90 s in all.
_ATTEMPTS = 14


def s3_filesystem() -> s3fs.S3FileSystem:
    """A filesystem that rides out a short outage and never trusts an earlier listing."""
    s3fs.set_custom_error_handler(_is_transient)
    fs = s3fs.S3FileSystem(
        use_listings_cache=False,  # cached listings would hide other writers
        config_kwargs={"retries": {"total_max_attempts": 1}},  # or the two back-offs would multiply
    )
    fs.retries = _ATTEMPTS
    return fs


def _is_transient(error: Exception) -> bool:
    if isinstance(error, ClientError):
        status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
        return bool(status in (408, 429, 500, 502, 503, 504))
    return isinstance(error, ConnectionError | HTTPClientError)
