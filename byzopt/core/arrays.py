"""Array types. As the type of a parameter, each also says how the user's value is checked."""

from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

# d finite numbers. A single number stands for all d.
Vector: TypeAlias = Annotated[Array, "vector"]
# As Vector, but inf and nan are allowed too.
AnyVector: TypeAlias = Annotated[Array, "any vector"]
# Rows of d finite numbers.
Matrix: TypeAlias = Annotated[Array, "matrix"]
# Rows of any one count of finite numbers.
Rows: TypeAlias = Annotated[Array, "rows"]
# Any count of finite numbers.
Numbers: TypeAlias = Annotated[Array, "numbers"]
