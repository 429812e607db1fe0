"""URLs that carry a password, a signature or a token: fetched as given, stored and shown without it.

:func:`redacted` takes the secrets out and marks the host, as in ``https://***@host/song.mp3?id=1``. Its result is a
string like any other, so messages, tables and JSON never hold more. Only :func:`unredacted` gets the whole URL back,
and only from that same object (or a pickle of it, which is how it reaches a worker), not from a stored copy.

What looks like a token may also choose the file, as in ``get?key=track001``. So the mark holds a digest of it, as in
``https://***0a1b2c3d4e5f@host/get``, and two such URLs are never one path.
"""

import hashlib
import posixpath
import re
from urllib.parse import quote, unquote

_WEB = ("http", "https")
_USER_IS_A_PLACE = ("abfs", "abfss", "az", "wasb", "wasbs", "oci", "ftp", "sftp", "ssh", "smb", "hdfs", "webhdfs")
"""Schemes in which a name with no password is an account or a container. Elsewhere it is often a token."""

_PARTS = re.compile(
    r"""(?P<scheme>[A-Za-z][\w+.-]+)://
    (?:(?P<user>[^/?\#]* | [^/?\#:@\[]+:(?!\d*(?:[/?\#]|$))[^@]*)@)?  # the second has a bare / ? or # in its password
    (?P<host>[^/?\#]*)(?P<rest>.*)""",
    re.VERBOSE | re.DOTALL,
)
_MARK = re.compile(r"\*\*\*([0-9a-f]{8,12})?")
_CHAIN = re.compile(r"::(?=[A-Za-z][\w+.-]+://)")  # fsspec's, as in zip://a.mp3::https://host/a.zip
_IN_TEXT = re.compile(r"[A-Za-z][\w+.-]{1,30}://[^\s\"<>]*[^\s\"<>'.,:;)]")

_SIGNATURE = re.compile(
    r"x-(amz|goog|oss|tos|obs)-.*|q-(sign.*|ak|key-time|.*-list)|(oauth|temp_url)_.*|.*(signature|hmac|credential).*"
    r"|l?sig|sign|hdn(ts|tl|ea)|(aws|oss)?accesskeyid|googleaccessid|key-pair-id"
    r"|.*(secret|api.?key|access.?key|session.?id|sessid)|rlkey|resourcekey|_sid"
)
"""Parameters that prove a right to the file which the rest of the URL names."""
_TOKEN = re.compile(r".*token.*|(.*[_-]|temp)?auth(orization|entication|.?key)?|jwt|bearer|ticket|tok")
_TOKEN_IF_OPAQUE = re.compile(r"(.*[_-])?key|code|hash|md5|mac|session|sid|st|[hkst]")
_COMPANION = re.compile(
    r"expir(es?|y|ation)(.?(at|in))?|exp|e|policy|nonce|ts|timestamp|valid(from|to|until)|keyname|urlprefix"
    r"|s(v|s|rt|r|p|e|t|i|ip|pr|dd|es|koid|ktid|kt|ke|ks|kv|aoid|uoid|cid)"  # of an Azure shared access signature
)
"""Parameters that change with each signing. They are dropped only beside a secret."""
_SUBSONIC = ("u", "p", "t", "s")
_PRESIGNED = re.compile(r"(x-(amz|goog|oss|tos|obs)|q)-signature|(aws|oss)accesskeyid|googleaccessid|key-pair-id|sv")
"""Parameters of the object stores' and CloudFront's signatures, which never choose the file."""
_PASSWORD = re.compile(r".*passw(or)?d|pass|pwd?")
"""These stay out of the digest, from which a weak one could be guessed."""
_FILE_NAME = re.compile(r".*\.(?!php|aspx?$|ashx|jsp|cgi|do$|pl$|py$|view)(?=\d?[a-z])\w{2,5}", re.IGNORECASE)


class _Redacted(str):
    unredacted: str

    def __str__(self) -> str:
        return self


def is_url(location: str) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+://", location) is not None


def is_web(location: str) -> bool:
    """Only in these do ``?``, ``#`` and ``%`` have a meaning. In ``s3://`` they are part of the key."""
    return location.lower().startswith(("http://", "https://"))


def _is_opaque(name: str, value: str) -> bool:
    shortest = 6 if name.endswith("key") else 16
    return len(value) >= shortest and not value.isdecimal() and not _FILE_NAME.fullmatch(value)


def _split_query(path: str, query: str) -> tuple[list[str], list[str]]:
    """A query's public parameters, and those of its hidden ones that may choose the file."""
    kept, hidden, has_secret = list[tuple[str, str]](), list[tuple[str, str]](), False
    for pair in query.split("&"):
        name, _, value = (unquote(part) for part in pair.partition("="))
        name = name.lower().removeprefix("amp;")
        if _PASSWORD.fullmatch(name) or ("/rest/" in path and name in _SUBSONIC):
            has_secret = True
        elif (
            _SIGNATURE.fullmatch(name)
            or _TOKEN.fullmatch(name)
            or (_TOKEN_IF_OPAQUE.fullmatch(name) and _is_opaque(name, value))
            or re.fullmatch(r"eyJ[\w-]+\.[\w-]+\.[\w-]*", value or unquote(pair))  # a JSON web token
        ):
            hidden.append((name, pair))
        elif is_url(value) and redacted(value) != value:
            has_secret = True
            kept.append((name, f"{pair.partition('=')[0]}={quote(redacted(value), safe='')}"))
        else:
            kept.append((name, pair))
    if has_secret or hidden:
        hidden += [(name, pair) for name, pair in kept if _COMPANION.fullmatch(name)]
        kept = [(name, pair) for name, pair in kept if not _COMPANION.fullmatch(name)]
    is_presigned = any(_PRESIGNED.fullmatch(name) for name, _ in hidden)
    return [pair for _, pair in kept], [] if is_presigned else [pair for _, pair in hidden]


def _redacted_link(url: str, number: int) -> str:
    """One URL of a chain."""
    parts = _PARTS.fullmatch(url)
    if not parts:
        return url
    scheme, user, rest = parts["scheme"], parts["user"] or "", parts["rest"]
    old_mark = _MARK.fullmatch(user)
    has_secret = bool(user) and (":" in user or scheme.lower() not in _USER_IS_A_PLACE)
    tokens = [user] if has_secret and not old_mark and ":" not in user else []
    if scheme.lower() in _WEB:
        sent, _, fragment = rest.partition("#")
        path, mark, query = sent.partition("?")
        path = re.sub(r"(?i);jsessionid=[^/;]*", "", path)
        kept, hidden = _split_query(path, query)
        public, tokens = path + (mark + "&".join(kept) if kept else ""), tokens + hidden
        if public != sent or "&".join(_split_query("", fragment)[0]) != fragment:
            has_secret, rest = True, public
    tokens += [str(number)] if number else []
    digest = hashlib.sha256(ascii(tokens).encode()).hexdigest()[:12] if tokens else (old_mark and old_mark[1]) or ""
    return f"{scheme}://***{digest}@{parts['host']}{rest}" if has_secret else url


def redacted(location: str, *, number: int = 0) -> str:
    """The form to store and show. Any other location, and a URL with no secret, comes back as it is.

    A ``number`` above 0 goes into the digest, to keep apart URLs that would have the same form.
    """
    if isinstance(location, _Redacted) or not is_url(location):
        return location
    public = "::".join(_redacted_link(url, number) for url in _CHAIN.split(location))
    if public == location:
        return location
    hidden = _Redacted(public)
    hidden.unredacted = location
    return hidden


def unredacted(location: str) -> str:
    """The URL to fetch. That of a stored one has no secrets, which is enough if the file is public."""
    whole = as_named(location)
    return re.sub(rf"://{_MARK.pattern}@", "://", whole) if is_url(whole) else whole


def without_digest(location: str) -> str:
    """What all signings of a stored URL have in common."""
    return re.sub(rf"://{_MARK.pattern}@", "://***@", location)


def lacks_secrets(location: str) -> bool:
    """Whether it is a stored URL whose secrets were left out. A server may answer "not found" for just that reason."""
    return not isinstance(location, _Redacted) and unredacted(location) != location


def as_named(location: str) -> str:
    """The plain string from which :func:`redacted` makes this location again: with its secrets, if it has them."""
    return location.unredacted if isinstance(location, _Redacted) else location


def secret_query(url: str) -> str:
    """The parameters that :func:`redacted` takes out of a web URL."""
    path, _, query = url.partition("#")[0].partition("?")
    kept = _split_query(path, query)[0]
    return "&".join(pair for pair in query.split("&") if pair not in kept)


def scrubbed(text: str) -> str:
    """A library's message with each URL in it redacted."""
    return _IN_TEXT.sub(lambda url: redacted(url[0]), text)


def without_query(location: str) -> str:
    """The part that ends with the file's name: ``list.m3u`` of ``list.m3u?dl=1``."""
    return re.split(r"[?#]", redacted(location), maxsplit=1)[0] if is_web(location) else location


def suffix_of(location: str) -> str:
    """In lower case, with its dot. Of a web URL, the one before its query."""
    return posixpath.splitext(without_query(location))[1].lower()


def below(folder: str, name: str) -> str:
    """The URL of a file in a folder, with the folder's query."""
    start, query = re.match(r"([^?#]*)(\??[^#]*)", folder).groups() if is_web(folder) else (folder, "")  # type: ignore[union-attr]
    return f"{start.rstrip('/')}/{name}{query}"


def escaped(url: str) -> str:
    """A web URL with only the characters escaped that no request can hold. A signature covers the rest as it is."""
    parts = _PARTS.fullmatch(url)
    if not parts:
        return url

    def legal(text: str, safe: str) -> str:
        return quote(re.sub(r"%(?![0-9A-Fa-f]{2})", "%25", text), safe=f"%{safe}", errors="surrogateescape")

    user = f"{legal(parts['user'], ':')}@" if parts["user"] else ""
    host = parts["host"] if parts["host"].isascii() else parts["host"].encode("idna").decode()
    return f"{parts['scheme'].lower()}://{user}{host}" + legal(parts["rest"], "!#$&'()*+,/:;=?@[]^`{|}")
