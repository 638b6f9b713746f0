"""Bearer tokens, for Kafka and the schema registry: from an OAuth server, or signed with AWS keys."""

import base64
import http.client
import json
import ssl
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import quote_plus, urlencode

import msgspec

from korsketch import KorsketchError

_PATIENCE, _RETRY_AFTER = 5, 10  # seconds
_UNKNOWN_LIFE = 60
_MAX_ANSWER = 2**20
_REFUSALS = ("invalid_request", "invalid_client", "invalid_grant", "unauthorized_client", "invalid_scope")


class TokenUnavailable(KorsketchError):
    """A failure that may pass."""


class Tokens:
    """Renews a token at half its life. While that fails, the old one serves until it nearly expires."""

    def __init__(self, issue: Callable[[], tuple[str, float]], extensions: Mapping[str, str]) -> None:
        self._issue, self.extensions = issue, dict(extensions)
        self._token, self._renew_at, self._expires = "", 0.0, 0.0
        self._lock = threading.Lock()

    def current(self) -> str:
        with self._lock:
            if (asked := time.time()) >= self._renew_at:
                try:
                    self._token, life = self._issue()
                    self._renew_at, self._expires = asked + life / 2, asked + life * 0.9
                except KorsketchError:
                    if time.time() >= self._expires:
                        raise
                    self._renew_at = min(time.time() + _RETRY_AFTER, self._expires)
            return self._token

    def headers(self) -> dict[str, str]:
        return self.extensions | {"Authorization": f"Bearer {self.current()}"}


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float | None = None


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: object, **__: object) -> None:
        """The secret goes to the configured address alone."""


@dataclass(frozen=True)
class ClientCredentials:
    """The grant of RFC 6749, section 4.4. A call gives a token, and its life in seconds."""

    url: str
    client: str
    secret: str = field(repr=False)
    scope: str | None
    tls: ssl.SSLContext | None

    def __call__(self) -> tuple[str, float]:
        login = base64.b64encode(f"{quote_plus(self.client)}:{quote_plus(self.secret)}".encode()).decode()
        form = urlencode({"grant_type": "client_credentials"} | ({"scope": self.scope} if self.scope else {}))
        headers = {"Authorization": f"Basic {login}", "Accept": "application/json"}
        handlers = (_NoRedirects(), urllib.request.HTTPSHandler(context=self.tls), urllib.request.ProxyHandler({}))
        try:
            request = urllib.request.Request(self.url, form.encode(), headers)
            with urllib.request.build_opener(*handlers).open(request, timeout=_PATIENCE) as response:
                grant = msgspec.json.decode(response.read(_MAX_ANSWER), type=_Grant, strict=False)
        except urllib.error.HTTPError as error:
            raise self._refusal(error) from None
        except (OSError, http.client.HTTPException) as error:
            if isinstance(getattr(error, "reason", None), ssl.SSLCertVerificationError):
                raise KorsketchError(f"TLS with {self.url} failed; check ca_file and the host's name") from None
            raise TokenUnavailable(f"cannot reach the token server at {self.url}; check that it runs") from None
        except ValueError:
            grant = _Grant("")
        if not (grant.access_token and all("!" <= letter <= "~" for letter in grant.access_token)):
            raise KorsketchError(f"{self.url} gave no access token; check token_url")
        return grant.access_token, grant.expires_in or _life_of(grant.access_token)

    def _refusal(self, error: urllib.error.HTTPError) -> KorsketchError:
        if error.code in (408, 429) or error.code >= 500:
            return TokenUnavailable(f"the token server at {self.url} answers HTTP {error.code}; see its log")
        body = b""
        with error, suppress(OSError, http.client.HTTPException):
            body = error.read(_MAX_ANSWER)
        reason = "".join(f", {word}" for word in _REFUSALS if word.encode() in body)  # the rest could quote the secret
        return KorsketchError(
            f"{self.url} refused the login (HTTP {error.code}{reason}); check token_url, username, password and scope"
        )


def _life_of(token: str) -> float:
    """A server need not say. A JWT says it itself."""
    try:
        return float(json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))["exp"]) - time.time()
    except (ValueError, LookupError, TypeError):
        return _UNKNOWN_LIFE


def msk_signer(region: str) -> Callable[[], tuple[str, float]]:
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
        from botocore.exceptions import BotoCoreError, ClientError
    except ImportError:
        raise KorsketchError('needs AWS\'s signer; install it with pip install ".[msk]"') from None

    def sign() -> tuple[str, float]:
        try:
            token, expires_ms = MSKAuthTokenProvider.generate_auth_token(region)
        except (AttributeError, ValueError, BotoCoreError, ClientError) as error:  # the first if it finds no keys
            kind = "none were found" if isinstance(error, AttributeError | ValueError) else type(error).__name__
            # A role's keys come over the network, so their absence may pass.
            raise TokenUnavailable(
                f"cannot get AWS keys ({kind}); give this process a role, a profile or keys"
            ) from None
        return token, min(expires_ms / 1000 - time.time(), _UNKNOWN_LIFE)  # a role's keys may end before the token

    return sign
