"""The reproductions by name, beside that of Egger et al."""

from flower_aircomp.reproductions import baa, cao, cotaf, fedcpu, gbma, obda, reed, ris_fl, yang

_MODULES = (yang, baa, obda, cotaf, gbma, cao, ris_fl, fedcpu, reed)
REPRODUCTIONS = {module.REPRODUCTION.name: module.REPRODUCTION for module in _MODULES}
