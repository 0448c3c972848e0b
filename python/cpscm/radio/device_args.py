"""Device arguments, as UHD writes them: "type=b200,serial=1234"."""


def fields(address: str) -> dict[str, str]:
    pairs = (item.partition("=") for item in address.split(",") if item.strip())
    return {key.strip(): value.strip() for key, _, value in pairs}
