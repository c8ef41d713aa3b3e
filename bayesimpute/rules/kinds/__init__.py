"""One file for each kind of rule, behind `rulebook.Rule`."""

from .applies import Applies
from .bounds import Bounds
from .checks import Checks
from .derived import Derived

KINDS = (Applies, Bounds, Derived, Checks)
