"""The chemical elements."""

# Standard atomic weights in g/mol, to five digits. For an unstable element, the mass of a long-lived isotope.
_TABLE = """
H=1.008 He=4.0026 Li=6.94 Be=9.0122 B=10.81 C=12.011 N=14.007 O=15.999 F=18.998 Ne=20.18 Na=22.99 Mg=24.305
Al=26.982 Si=28.085 P=30.974 S=32.06 Cl=35.45 Ar=39.948 K=39.098 Ca=40.078 Sc=44.956 Ti=47.867 V=50.941
Cr=51.996 Mn=54.938 Fe=55.845 Co=58.933 Ni=58.693 Cu=63.546 Zn=65.38 Ga=69.723 Ge=72.63 As=74.922 Se=78.971
Br=79.904 Kr=83.798 Rb=85.468 Sr=87.62 Y=88.906 Zr=91.224 Nb=92.906 Mo=95.95 Tc=97.907 Ru=101.07 Rh=102.91
Pd=106.42 Ag=107.87 Cd=112.41 In=114.82 Sn=118.71 Sb=121.76 Te=127.6 I=126.9 Xe=131.29 Cs=132.91 Ba=137.33
La=138.91 Ce=140.12 Pr=140.91 Nd=144.24 Pm=144.91 Sm=150.36 Eu=151.96 Gd=157.25 Tb=158.93 Dy=162.5 Ho=164.93
Er=167.26 Tm=168.93 Yb=173.05 Lu=174.97 Hf=178.49 Ta=180.95 W=183.84 Re=186.21 Os=190.23 Ir=192.22 Pt=195.08
Au=196.97 Hg=200.59 Tl=204.38 Pb=207.2 Bi=208.98 Po=208.98 At=209.99 Rn=222.02 Fr=223.02 Ra=226.03 Ac=227.03
Th=232.04 Pa=231.04 U=238.03 Np=237.05 Pu=244.06 Am=243.06 Cm=247.07 Bk=247.07 Cf=251.08 Es=252.08 Fm=257.1
Md=258.1 No=259.1 Lr=262.11 Rf=267.12 Db=268.13 Sg=271.13 Bh=270.13 Hs=269.13 Mt=278.16 Ds=281.17 Rg=281.17
Cn=285.18 Nh=286.18 Fl=289.19 Mc=289.19 Lv=293.2 Ts=293.21 Og=294.21
"""


def _entries(text: str) -> dict[str, float]:
    return {symbol: float(value) for symbol, value in (entry.split("=") for entry in text.split())}


MASSES = _entries(_TABLE)

# The lattice constants of the cubic metals near room temperature, in Å.
_CUBIC = {
    "bcc": "Li=3.51 Na=4.29 K=5.33 V=3.03 Cr=2.885 Fe=2.867 Rb=5.70 Nb=3.301 Mo=3.147 Cs=6.14 Ba=5.03 "
    "Eu=4.58 Ta=3.303 W=3.165",
    "fcc": "Al=4.050 Ca=5.59 Ni=3.524 Cu=3.615 Sr=6.08 Rh=3.803 Pd=3.891 Ag=4.086 Yb=5.485 Ir=3.839 "
    "Pt=3.924 Au=4.078 Pb=4.951 Th=5.084",
}
LATTICE_CONSTANTS = {lattice: _entries(text) for lattice, text in _CUBIC.items()}
