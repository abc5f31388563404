"""The agent around tflm/, linked with a TFLite Micro library that the user has built."""

from ..core.files import digest, file_digest
from ..profiles.board import Board
from .build import Firmware, Sources, model_units, workshop
from .elf import Footprint, footprint
from .options import DeviceOptions

# Where TFLite Micro's own Makefile, and its script that makes a source tree, put the headers that it needs.
_THIRD_PARTY = [
    f"{root}/{library}"
    for root in ("tensorflow/lite/micro/tools/make/downloads", "third_party")
    for library in ("flatbuffers/include", "gemmlowp", "ruy")
]
_CPP = ("-std=c++17", "-fno-exceptions", "-fno-rtti", "-fno-threadsafe-statics")
# Its Makefile always defines the first. With the second, tflm/ links whether or not the library kept its messages.
_DEFINES = ("-DTF_LITE_STATIC_MEMORY", "-DTF_LITE_STRIP_ERROR_STRINGS")


def library_digest(options: DeviceOptions) -> str:
    assert options.tflm_lib
    return digest(file_digest(options.tflm_lib), options.tflm_include, options.tflm_flags.split())


def build_tflm_firmware(board: Board, sources: Sources, name: str, options: DeviceOptions) -> Firmware:
    """The model's footprint is all of the firmware that is not the agent's."""
    assert options.tflm_lib
    flags = options.tflm_flags.split()
    folders = [path for root in options.tflm_include for path in (root, *(root / inner for inner in _THIRD_PARTY))]
    includes = [f"-isystem{path.resolve()}" for path in folders if path.is_dir()]
    libraries = [str(options.tflm_lib.resolve()), "-nostartfiles", "--specs=nano.specs", "--specs=nosys.specs"]
    libraries += ["-lstdc++_nano", "-lm"]
    defines = [flag for flag in flags if flag.startswith("-D")]
    with workshop(board, sources, name) as shop:
        units = [unit for unit in model_units(sources) if unit.endswith(".cc")]
        model, agent = shop.compile(units, *_CPP, *_DEFINES, *includes, *flags), shop.agent(*defines)
        elf = shop.link([*agent, *model], libraries)
        fast = shop.link([*shop.agent(*defines, semihosting=True), *model], libraries) if shop.has_fast_link else None
        whole, own = footprint(elf), shop.sizes(agent)
    return Firmware(elf, fast, whole and own and Footprint(whole.flash - own.flash, whole.ram - own.ram), whole)
