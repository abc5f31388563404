"""The bytes of a .tflite file that a C source holds as an array, as `xxd -i` and Arduino's tutorials write it."""

import re

from ...core.errors import InputError
from ...core.files import decode

SUFFIXES = (".h", ".hpp", ".c", ".cc", ".cpp", ".ino", ".inc")
_COMMENT = re.compile(rb"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_LIST = re.compile(rb"\{([^{}]{32,})\}")
_STRINGS = re.compile(rb'(?:"(?:[^"\\\n]|\\.)*+"\s*+)++', re.DOTALL)


def read_c_array(text: bytes, origin: str) -> bytes:
    text = decode(text).encode()  # PowerShell redirects the output of xxd as UTF-16
    code = _COMMENT.sub(b" ", text)
    arrays = [_numbers(body) for body in _LIST.findall(code) or [code]]
    arrays += [_characters(literals) for literals in _STRINGS.findall(text) if b"\\" in literals]
    models = list({array: None for array in arrays if array[4:8] == b"TFL3"})
    if len(models) > 1:
        raise InputError(f"{origin} holds {len(models)} models. Copy the array of one into a file of its own.")
    if not models:
        raise InputError(
            f"{origin} holds no whole array with a .tflite model. If it only declares one, give the source file that "
            "defines it. If it is generated code, give the .tflite file that it was made from."
        )
    return models[0]


def _numbers(body: bytes) -> bytes:
    words = body.replace(b"\\\n", b" ").replace(b"'", b"").strip().rstrip(b",").split(b",")
    try:
        return bytes(int(word.strip().rstrip(b"uU"), 16 if b"x" in word.lower() else 10) % 256 for word in words)
    except ValueError:
        return b""


def _characters(literals: bytes) -> bytes:
    parts = re.findall(rb'"((?:[^"\\\n]|\\.)*+)"', literals, re.DOTALL)
    try:
        return b"".join(part.replace(b"\\?", b"?").decode("unicode_escape").encode("latin-1") for part in parts)
    except (UnicodeError, DeprecationWarning):
        return b""
