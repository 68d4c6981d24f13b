"""How many calls go into a round, and when to fit again."""

from ...._common.state import Cached
from ...._options.settings import Settings
from ..tuning import TUNING

SMALLEST_ROUND = 2  # pairs: one of probes, and the centre twice


class Pace(Cached):
    """`terms` is the size of the model's fit, and 0 for a model whose cost does not grow.

    A short budget is cut into `fewest_rounds`, as far as rounds can be so small, until the steps
    have settled.

    - `rounds`, `fits` and `measured` count the rounds, the fits and the measurements so far.
    - `checked` is what `measured` was when `tol` was last checked.
    - `budget` is the most measurements that there has been room for, of which a share is `left`.
    - `fresh` counts the pairs since the last fit, and `settled` the short steps in a row.
    - `probe_share` of the calls go to probes, as the goal wishes, and the others to x itself.
    """

    def __init__(self, settings: Settings, dimension: int, terms: int, fewest_rounds: int) -> None:
        self._round_size, self._fewest_rounds = settings.round_size, fewest_rounds
        # A fit costs in proportion to the data, so rounds grow with them to keep the time per call
        # level. With `maxiter` or `batch_size`, the user counts on rounds of one size.
        self._grows = terms > 0 and settings.maxiter is None and settings.batch_size is None
        size, many = terms / TUNING.cheap_terms, max(1, dimension / TUNING.whole_hessian)
        # Once settled, they follow a fit's time, which goes with the square of its size. With many
        # variables they must stay smaller, as a partly known Hessian keeps all steps short.
        self._share, self._settled_growth = (
            TUNING.round_shares[0] * max(size, many) * (terms > 0),
            max(size**2 / many, many**0.5),
        )
        self.rounds = self.fits = self.measured = self.budget = self.fresh = self.settled = 0
        self._dimension, self.checked, self.left, self.probe_share = dimension, 0, 1.0, 1.0

    @property
    def caution(self) -> float:
        """The factor on the evidence that a test needs. The noise is less sure in early rounds."""
        return 1 + 2 / max(self.rounds, 1)

    def note_room(self, room: int) -> None:
        """So many measurements are left to the search."""
        self.budget = max(self.budget, room)
        self.left = room / self.budget

    def repeats(self, room: int) -> int:
        """Once the archive is full, each point is measured more often, so that it spans more."""
        most = min(room // 2, TUNING.capacity) // TUNING.enough_pairs
        return max(1, min(self.measured // TUNING.capacity - 1, most)) if self._grows else 1

    def wanted(self, least: int, repeats: int, knows_noise: bool = False) -> tuple[int, int]:
        """Pairs of probes and pairs of calls at x, from the `least` pairs of a round."""
        # Short steps may also be a crawl, and widths adapt only between rounds, so there is a cap.
        settled = min(
            self._settled_growth * TUNING.round_shares[1] * self.measured,
            self._settled_growth * 2 * TUNING.enough_pairs * repeats,
            self.settled * self._dimension / 2,
        )
        grown = min(max(self._share * self.measured, settled), TUNING.capacity) * self._grows
        pairs = max(least, int(grown) // repeats)
        if self.probe_share < 1:
            probes = max(1, int((pairs + 1) * self.probe_share))
            return probes, max(1, pairs + 1 - probes)
        more = pairs // TUNING.pairs_per_centre * (self._share > 0)  # repeats, to measure the noise
        return (pairs + more, 1) if knows_noise else (pairs, 1 + more)

    def afford(self, pairs: int, centres: int, room: int) -> tuple[int, int]:
        """The same, fitted to `batch_size` and to `room` for so many measurements."""
        wanted, left = pairs + centres, room // 2
        if self._round_size:
            total = max(self._round_size // 2, SMALLEST_ROUND)
        elif (most := self.budget // (2 * self._fewest_rounds)) < wanted and self.settled < 2:
            total = max(most, 1 if self.rounds % TUNING.dear_period else SMALLEST_ROUND)
        else:  # leave no scrap that is too small for another round
            total = wanted if left - wanted >= SMALLEST_ROUND else left
        centres = max(1, centres * min(total, left) // wanted)
        return min(total, left) - centres, centres

    def single_calls(self, pairs: int, centres: int, room: int) -> int:
        """At x: one beside a lone pair, to check the last step, and one to end an odd budget."""
        count = int((pairs, centres) == (1, 0) and room > 2)
        count += room == 2 * (pairs + centres) + count + 1
        return 0 if self._round_size else count

    def count(self, measurements: int, pairs: int) -> None:
        """Note a round's measurements, and how many of its pairs were of use."""
        self.measured += measurements
        self.fresh, self.rounds = min(self.fresh + pairs, TUNING.capacity), self.rounds + 1

    def fit_is_due(self) -> bool:
        """Small rounds that the user has set share a fit."""
        return self._grows or self.fresh >= self._share * min(self.measured / 2, TUNING.capacity)

    def note_step(self, is_settled: bool) -> None:
        """That of a new fit. It `is_settled` if it is short, and not for want of trust."""
        self.fits, self.settled = self.fits + 1, (self.settled + 1) * is_settled
