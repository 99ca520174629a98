"""Numbers, lists and ranges as they are typed."""


def parse_numbers(name: str, text: str) -> list[float]:
    """Numbers separated by commas."""
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise ValueError(f"{name} takes numbers, not {text!r}.") from None


def parse_integers(name: str, text: str) -> list[int]:
    """The same, for whole numbers."""
    numbers = parse_numbers(name, text)
    if not all(number.is_integer() for number in numbers):
        raise ValueError(f"{name} takes whole numbers, not {text!r}.")
    return [int(number) for number in numbers]
