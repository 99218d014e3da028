"""The built-in schemes by name."""

from flower_aircomp.schemes.builtin import (
    a_dsgd,
    baa,
    blind,
    cao,
    cotaf,
    egger,
    fedcpu,
    fsk_vote,
    gbma,
    ideal,
    md_aircomp,
    obda,
    ofdm_numerals,
    reed,
    ris_fl,
    sumcomp,
    tdma,
    yang,
)

NO_SCHEME = "none"
_BUILT_IN = (
    ideal.IDEAL,
    tdma.TDMA,
    egger.EGGER_BALANCED,
    egger.EGGER_NESTED,
    cotaf.COTAF,
    baa.BAA,
    obda.OBDA,
    gbma.GBMA,
    cao.CAO,
    cao.CAO_LONG_TERM,
    yang.YANG,
    ris_fl.RIS_FL,
    blind.BLIND,
    fedcpu.FEDCPU,
    reed.REED,
    fsk_vote.FSK_VOTE,
    ofdm_numerals.OFDM_NUMERALS,
    a_dsgd.A_DSGD,
    sumcomp.SUMCOMP,
    md_aircomp.MD_AIRCOMP,
)
SCHEMES = {scheme.name: scheme for scheme in _BUILT_IN}
