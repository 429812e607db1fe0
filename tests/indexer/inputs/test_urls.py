import pickle

import pytest

from indexer.inputs import urls

AMAZON = "X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=SECRET%2Fs3&X-Amz-Date=2025&X-Amz-Signature=SECRET"


@pytest.mark.parametrize(
    ("url", "stored"),
    [
        ("https://me:SECRET@host:8/a.mp3", "https://***@host:8/a.mp3"),
        ("https://SECRET@host/a.mp3?id=1", "https://***@host/a.mp3?id=1"),
        ("https://me:SECRET@SECRET@host/a@b.mp3", "https://***@host/a@b.mp3"),
        ("https://me:SECRET/#?SECRET@host/a.mp3", "https://***@host/a.mp3"),
        ("ftp://me:SECRET@host/a?b.mp3", "ftp://***@host/a?b.mp3"),
        (f"https://host/a.mp3?versionId=3&{AMAZON}", "https://***@host/a.mp3?versionId=3"),
        ("https://host/a?AWSAccessKeyId=SECRET&Expires=9&Signature=SECRET", "https://***@host/a"),
        ("https://host/a?Policy=SECRET&Signature=SECRET&Key-Pair-Id=SECRET", "https://***@host/a"),
        ("https://host/a?sv=2024&se=2025&sp=r&sr=b&sig=SECRET", "https://***@host/a"),
        ("https://host/a.mp3?rlkey=SECRET&dl=1", "https://***@host/a.mp3?dl=1"),
        ("https://host/a.mp3?md5=SECRETSECRETSECRET&expires=9", "https://***@host/a.mp3"),
        ("https://host/get.php?id=2&access_token=SECRET", "https://***@host/get.php?id=2"),
        ("https://host/get?key=songs%2Fa.mp3&api_key=SECRET", "https://***@host/get?key=songs%2Fa.mp3"),
        ("https://host/rest/stream?id=7&u=me&t=SECRET&s=SECRET", "https://***@host/rest/stream?id=7"),
        ("https://host/a.mp3;jsessionid=SECRET", "https://***@host/a.mp3"),
        ("https://host/a.mp3#access_token=SECRET", "https://***@host/a.mp3"),
        ("https://host/?u=http%3A%2F%2Fme%3ASECRET%40b%2Fc", "https://***@host/?u=http%3A%2F%2F%2A%2A%2A%40b%2Fc"),
        ("zip://a.mp3::https://me:SECRET@host/a.zip", "zip://a.mp3::https://***@host/a.zip"),
    ],
)
def test_secrets_are_hidden_but_reach_a_worker(url, stored):
    hidden = urls.redacted(url)
    assert urls.without_digest(hidden) == stored
    stored = hidden[:-1] + hidden[-1]  # a plain string, as the catalogue gives it back
    assert (f"{hidden}", repr(hidden)) == (stored, repr(stored))
    assert urls.unredacted(pickle.loads(pickle.dumps(hidden))) == url
    assert urls.redacted(stored) == stored
    assert (urls.lacks_secrets(stored), urls.lacks_secrets(hidden)) == (True, False)
    assert "SECRET" not in urls.scrubbed(f"403, url='{urls.escaped(url)}'")


@pytest.mark.parametrize(
    "location",
    [
        "/music/me:pw@host?token=1.mp3",
        "https://host:8080/@me/a.mp3?id=1&author=me&session=1965&key=Am&e=2&st=3#t=10",
        "https://host/a.mp3?",
        "https://[::1]:80/a@b.mp3",
        "s3://bucket/what?token=1.mp3",
        "sftp://me@host/a.mp3",
        "abfs://container@account/a.mp3",
    ],
)
def test_location_without_a_secret_stays_as_it_is(location):
    assert (urls.redacted(location), urls.unredacted(location), urls.lacks_secrets(location)) == (
        location,
        location,
        False,
    )


@pytest.mark.parametrize(
    "url",
    [
        "https://host/download.php?dl=1&token=SECRET{}",
        "https://host/get?quality=high&key=SECRET00{}",
        "https://host/dl?e={}&token=SECRET",
        "https://host/?bitrate=128&hash=SECRETSECRETSECRET{}",
        "https://host/stream.mp3?sig=SECRET{}",
        "https://me:SECRET@host/get?id=1&api_key=SECRET{}",
        "https://SECRET{}@host/a.mp3",
    ],
)
def test_what_may_choose_the_file_keeps_two_urls_apart(url):
    first, second = (urls.redacted(url.format(number)) for number in (1, 2))
    assert first != second
    assert urls.without_digest(first) == urls.without_digest(second)
    assert "SECRET" not in first + second


@pytest.mark.parametrize("secret", ["me:{}@host/a", "host/a?password={}", "host/a?X-Amz-Signature={}&Expires=9"])
def test_passwords_and_presignings_leave_no_digest(secret):
    assert urls.redacted(f"https://{secret.format('SECRET')}") == "https://***@host/a"
