#!/usr/bin/env python3
"""Makes the colleagues' phrases, as AMR-WB at 12.65 kbit/s. Needs espeak-ng, sox and libvo-amrwbenc."""

import ctypes
import subprocess
from pathlib import Path

MODE, FRAME_OCTETS = 2, 640
VOICES = {
    "engine-7": ("en-us+m3", ["Engine seven on scene.", "Engine seven, we have water.", "Engine seven, fire is out."]),
    "medic-2": ("en-us+f3", ["Medic two, four minutes out.", "Medic two has one patient.", "Medic two is back in service."]),
    "ladder-3": ("en-gb+m1", ["Ladder three, going to the roof.", "Ladder three, all floors clear.", "Ladder three, copy that."]),
}

codec = ctypes.CDLL("libvo-amrwbenc.so.0")
codec.E_IF_init.restype = ctypes.c_void_p

for name, (voice, phrases) in VOICES.items():
    for number, phrase in enumerate(phrases, 1):
        wav = subprocess.check_output(["espeak-ng", "-v", voice, "--stdout", phrase])
        pcm = subprocess.check_output("sox -V1 -R -t wav - -r 16000 -c 1 -t s16 - norm -4".split(), input=wav)
        state, frame, awb = ctypes.c_void_p(codec.E_IF_init()), ctypes.create_string_buffer(64), b"#!AMR-WB\n"
        for at in range(0, len(pcm), FRAME_OCTETS):
            size = codec.E_IF_encode(state, MODE, pcm[at : at + FRAME_OCTETS].ljust(FRAME_OCTETS, b"\0"), frame, 0)
            awb += frame.raw[:size]
        codec.E_IF_exit(state)
        Path(__file__).with_name(f"{name}-{number}.awb").write_bytes(awb)
