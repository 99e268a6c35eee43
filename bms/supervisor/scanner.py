"""One scan of the chain: pause the bleeding, sample, run one check, and carry out the decisions."""

from collections.abc import Callable

from bms.core.monitor_setup import dead_man_s
from bms.core.signals import Check, Decisions
from bms.core.timing import scan_timing, split_channels
from bms.pack import Pack
from bms.supervisor.cell_inputs import by_input
from bms.supervisor.readings import SampleDecoder, Scan
from bms.supervisor.squeeze import Squeeze
from bms.supervisor.upkeep import Upkeep
from bq76pl455 import Chain, Link, Sample
from bq76pl455.bits import bits_in
from bq76pl455.channels import slots_of

Samples = list[Sample | None]  # by address


class Scanner:
    """Turns the chain into readings for the core, and the core's decisions into chain commands.

    `output_gpio` is the pin of the base monitor that is the shutdown output, if one is.
    """

    def __init__(self, pack: Pack, link: Link, output_gpio: int | None = None) -> None:
        self._pack = pack
        self.timing = scan_timing(pack)
        self.chain = Chain(link, pack.chain.baud, averaging=self.timing.averaging)
        self._upkeep = Upkeep(pack, self.chain, output_gpio)
        self._squeeze = Squeeze(pack, self.chain)
        self._decoder = SampleDecoder(pack, self.timing.channels)
        self._split_channels = split_channels(pack)
        self._mux_positions = pack.temperatures.mux_positions
        self._scanned_position = 0
        self._rereading = False  # the core has gone back to a suspect sensor, and may stay there
        self._settled_s = 0.0  # when the inputs will have settled after bleeding or a squeeze
        self._awake = False
        self._bleeding = False
        self._squeezed = False  # in the last scan
        self._whole_samples: Samples = []  # of the last scan, if all came and none was split
        self._check_unanswered = False  # by every monitor, in the last scan
        self.current_inputs_uv: list[int] | None = None  # of the last scan, for a sensor on AUX

    @property
    def hall_uv(self) -> int | None:
        """The current sensor's output in the last scan, if it is on an AUX input."""
        return self.current_inputs_uv[0] if self.current_inputs_uv else None

    @property
    def monitor_resets(self) -> int:
        return self._upkeep.monitor_resets

    def start(self, *, strict: bool = False) -> None:
        """Wake, configure and self-test the chain.

        With `strict` a missing monitor raises ChainError. Otherwise the core trips on its silence.
        """
        self._awake = True
        self._whole_samples = []
        self._upkeep.start(strict=strict)

    def forget_troubles(self) -> None:
        """Drop what the checks have found, before a `start` that is to judge afresh."""
        self._upkeep.forget_troubles()

    def measure(self, last: Decisions) -> Scan:
        """Sample every monitor, and run the check that the last decisions ask for."""
        chain = self.chain
        upkeep = self._upkeep
        self.current_inputs_uv = None
        if not last.chain_awake:
            return [None] * chain.count
        if not self._awake:
            self.start()
        upkeep.find_silent_monitors()
        self.pause_bleeding()
        self._scanned_position = last.mux_position
        self._squeezed = last.check not in (Check.STATUS, Check.CHECKSUM)
        # Behind a USB adapter, one more exchange would cost more than the split saves.
        may_split = self.timing.tight and not chain.link.latency_s
        if may_split and self._squeezed and self._whole_samples:
            scan = self._scan_in_two_parts(last)
        else:
            scan = self._scan_whole(last)
        self._check_unanswered = not any(reading and reading.checked for reading in scan)
        upkeep.report_troubles(scan)
        return scan

    def apply(self, decisions: Decisions) -> None:
        """Set the multiplexers, the shutdown output and the bleeding, or power the chain down."""
        chain = self.chain
        upkeep = self._upkeep
        if not self._awake:
            return
        gpio = decisions.mux_position | (upkeep.output_bit if decisions.shutdown_closed else 0)
        opens_output = upkeep.gpio & upkeep.output_bit and not decisions.shutdown_closed
        if opens_output:
            chain.set_gpio(gpio)  # twice, since nothing acknowledges it
        if decisions.mux_position != upkeep.gpio & ~upkeep.output_bit:  # `measure` has not set it
            self._rereading = decisions.mux_position == self._scanned_position
            chain.set_gpio(gpio)
            chain.resynchronise()  # or one corrupt byte could spoil both writes
        if upkeep.output_bit or self._mux_positions > 1:
            chain.set_gpio(gpio)
        upkeep.gpio = gpio
        if upkeep.output_bit:
            chain.feed(dead_man_s(self._pack))
        if not (self.timing.tight and self._squeezed):  # else the next scan is due by now
            self.bleed(decisions.bleed_masks, through_faults=decisions.bleed_through_faults)
        if not decisions.chain_awake:
            chain.power_down()
            self._awake = False

    def bleed(self, masks: tuple[int, ...], *, through_faults: bool = False) -> None:
        """Bleed the cells in each monitor's mask, in which a skipped input has no bit."""
        if any(masks) or self._bleeding:
            if self._pack.skips_inputs:
                masks = tuple(map(by_input, masks, self._pack.cell_inputs))
            self.chain.bleed(masks, through_faults=through_faults)
            self._bleeding = True

    def pause_bleeding(self) -> None:
        """Stop bleeding, and return when the inputs have settled."""
        if self._bleeding:
            self.chain.stop_bleeding()
            self._start_settling()
            self._bleeding = False
        if (wait_s := self._settled_s - self.chain.link.now()) > 0:
            self.chain.link.sleep(wait_s)

    def close(self) -> None:
        """Opens the output and stops bleeding. The monitors then time out and power down."""
        self.chain.resynchronise()
        for _ in range(2):
            self.chain.set_gpio(0)
            self.chain.stop_bleeding()

    def _scan_whole(self, last: Decisions) -> Scan:
        samples = self._sample()
        self._whole_samples = samples if all(samples) else []
        self._take_current(samples)
        self._advance_multiplexers(samples, last)
        scan = self._readings(samples)
        if last.check is Check.STATUS:
            self._upkeep.check_status(scan)
        elif last.check is Check.CHECKSUM:
            self._upkeep.check_configuration(scan)
        else:
            self._check_taps(scan, last)
        return scan

    def _scan_in_two_parts(self, last: Decisions) -> Scan:
        """Samples the temperatures during the squeeze. The chips' health is the last scan's."""
        before_squeeze, during_squeeze = self._split_channels
        cells = _updated(self._whole_samples, self.chain.sample(before_squeeze))
        self._whole_samples = []
        self._take_current(cells)
        scan: Scan = [None] * len(cells)

        def add_temperatures() -> None:
            samples = cells
            if during_squeeze:
                samples = _updated(cells, self.chain.sample_once(during_squeeze, None))
            self._advance_multiplexers(samples, last)
            scan[:] = self._readings(samples)

        self._check_taps(scan, last, meanwhile=add_temperatures)
        return scan

    def _check_taps(
        self, scan: Scan, last: Decisions, meanwhile: Callable[[], None] | None = None
    ) -> None:
        if self.chain.reachable:
            first = 1 if last.check is Check.SQUEEZE_EVEN else 0
            self._squeeze.check_taps(scan, first, bits_in(last.spared_monitors), meanwhile)
            self._start_settling()

    def _readings(self, samples: Samples) -> Scan:
        return [
            self._decoder.reading(sample.words, inputs) if sample else None
            for sample, inputs in zip(samples, self._pack.cell_inputs, strict=True)
        ]

    def _take_current(self, samples: Samples) -> None:
        current = self._pack.current
        if current.on_aux and (sample := samples[current.monitor]):
            self.current_inputs_uv = self._decoder.current_inputs_uv(sample.words)

    def _advance_multiplexers(self, samples: Samples, last: Decisions) -> None:
        """`apply` repeats this. The check in between keeps one corrupt byte from spoiling both."""
        if self._mux_positions > 1 and all(samples) and not self._rereading:
            upkeep = self._upkeep
            next_position = (last.mux_position + 1) % self._mux_positions
            upkeep.gpio = (upkeep.gpio & upkeep.output_bit) | next_position
            self.chain.set_gpio(upkeep.gpio)

    def _sample(self) -> Samples:
        """One sample from each monitor that answers.

        Behind a USB adapter each timeout costs most of a scan. So the first silence is treated
        as a monitor's reset at once, without the usual retries.
        """
        chain = self.chain
        upkeep = self._upkeep
        if chain.link.latency_s and chain.reachable == chain.count:
            with chain.impatient():
                if not self._check_unanswered and any(samples := chain.sample_once(None, None)):
                    return samples
                chain.readdress()
                if not upkeep.set_up_again():
                    chain.find_first_silent()
        return chain.sample()

    def _start_settling(self) -> None:
        self._settled_s = self.chain.link.now() + self.timing.settle_s


def _updated(wholes: Samples, parts: Samples) -> Samples:
    """Each whole sample with the newer words of its part. None where either is missing."""
    samples: Samples = []
    for whole, part in zip(wholes, parts, strict=True):
        if whole and part:
            words = dict(zip(slots_of(whole.channels), whole.words, strict=True))
            words.update(zip(slots_of(part.channels), part.words, strict=True))
            samples.append(Sample(whole.channels, tuple(words.values())))
        else:
            samples.append(None)
    return samples
