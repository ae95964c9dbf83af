"""Turns a channel's bytes into messages. Only the types of the topics in use are looked at."""

import re
from collections.abc import Callable
from typing import Any

import zstandard
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from stlams_ros.errors import InputError
from stlams_ros.inputs.bags.storage import Channel

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"  # no CDR message begins so
_IDL_HEADING = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)


def decoder(channel: Channel) -> Callable[[bytes], Any]:
    if channel.encoding not in ("cdr", "ros1"):
        raise InputError(
            f"{channel.topic} is encoded as '{channel.encoding}'. Only ROS messages can be judged."
        )
    kind = channel.type if channel.type.count("/") != 1 else channel.type.replace("/", "/msg/")
    store = _types(channel, kind)
    if channel.encoding == "ros1":
        return lambda data: store.deserialize_ros1(data, kind)

    def decode(data: bytes) -> Any:
        if data[:4] == _ZSTD_MAGIC:
            data = zstandard.ZstdDecompressor().decompressobj().decompress(data)
        return store.deserialize_cdr(data, kind)

    return decode


def _types(channel: Channel, kind: str) -> Typestore:
    if not channel.definition.strip():
        store = get_typestore(Stores.ROS2_HUMBLE)  # bags from before Iron carry no definitions
        if kind not in store.fielddefs:
            raise InputError(
                f"the bag does not define {kind}, the type of {channel.topic}. "
                "Record it as mcap, which stores the definitions."
            )
        return store
    store = get_typestore(Stores.EMPTY)
    try:
        types = {} if channel.is_idl else get_types_from_msg(channel.definition, kind)
        for text in filter(None, _IDL_HEADING.split(channel.definition)) if channel.is_idl else ():
            types |= get_types_from_idl(text)
        store.register(types)
        store.get_msgdef(kind)
    except Exception as error:  # the parsers and the code generator each have their own
        cause = str(error).partition("\n")[0][:200]
        raise InputError(
            f"the definition of {kind}, the type of {channel.topic}, cannot be read: {cause}"
        ) from None
    return store
