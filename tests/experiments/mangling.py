"""Random damage to a file."""

from hypothesis import strategies as st

SCRAPS = [
    *(bytes([byte]) for byte in b'\0\xff\n\t ,;"#%.-+e()019'),
    *(b"", b"nan", b"inf", b"1e308", b"1e-320", b"9" * 30, b"\n\n", b",,"),
]


@st.composite
def mangled(draw, data):
    for _ in range(draw(st.integers(1, 3))):
        start, length = draw(st.integers(0, len(data))), draw(st.sampled_from([0, 1, 2, 5, 30]))
        data = data[:start] + draw(st.sampled_from(SCRAPS)) + data[start + length :]
    return data
