"""Every number in the estimator that was chosen and not derived.

docs/estimator.md has the evidence for each, which benchmarks/ablation.py measures by changing it.
"""

import math


class Factors:
    def __init__(self) -> None:
        # Probabilities, and the reach of a linear model in radians or shares of the range.
        self.unforeseen = 1e-3  # of what no mode predicts: a sudden manoeuvre, a jump, a flip
        self.linear_reach = 0.1  # within which a line stands for the measurement model
        self.vague = 0.35  # a standard deviation beyond which a pose is not known

        # Motion. A random walk of the velocity is in ranges per second per root second.
        self.noise_levels = 6  # from a body adrift to one shaken by hand
        self.quietest_walk = 0.0025
        self.level_ratio = 4.0  # of standard deviations
        self.spin_walk = 3.0  # rad/s for each range per second
        # A level is chosen by what is measured sharply, which needs only a few images' memory.
        # Over the longer one of what is measured poorly, smooth motion outruns a random walk.
        self.weak_axis_walk = 3.0
        self.change_rate = 0.2  # changes of mode per second
        self.level_odds = 0.3  # for each further level that a change goes
        self.distrust_odds = 0.03  # for each step of trust in the odometry that it gives up
        self.odometry_wander = 1e-4  # of sound odometry, in ranges or radians per root second
        self.live_probability = 0.003  # a less probable mode lies dormant
        self.first_speed = 0.1  # of the quietest new target, in ranges or radians per second
        self.motion_memory_s = 3.0  # over which the twist has its history, and errors are alike

        # The update.
        self.wrong_chance = 0.03  # that a point or a marker is an outlier
        self.wrong_spread = 30.0  # its error then: pixels or standard deviations, whichever is more
        self.nonlinearity = 0.3  # standard deviations by which the linear model may be off

        # The readings' noise. Its variance is learned as a logarithm.
        self.first_noise_doubt = 3.0  # the variance of that logarithm at first
        self.noise_drift = 0.03  # and what each second adds to it

        # The readings' bias.
        self.full_radius_px = 40.0  # a smaller image is stretched by less than `calibration_error`
        self.least_stretch = 0.3  # but by this share of it at least
        self.first_bias = 0.75  # the most of `calibration_error` that the bias starts from
        self.bias_radii = 0.5  # radii of the target's image, over which the bias decorrelates
        self.bias_memory_views = 10.0  # over which its size is learned
        self.bias_sigmas = 2.0  # standard errors that are put down to white noise
        self.still_sigmas = 4.0  # of the noise, which the points move before the view has changed
        self.settling_images = 10.0  # in which the filter learns what a still view has to tell

        # The mirror pose.
        self.flatness = 0.2  # points thinner than this share of their width are flat, or a line
        self.mirror_period_s = 0.2  # between two tries of it
        self.motion_share = 0.3  # of the motion model's evidence between two poses that counts
        self.least_odds = 1e-4  # of a rival that is kept: a tenth of what a mirror pose starts at
        self.switch_odds = 3.0  # that a rival needs to be published instead

        # The camera's times.
        self.first_readout_s = 0.018  # standard deviation; shutters take up to 1/30 s
        self.first_offset_s = 0.08  # likewise; drivers stamp images up to a few images late
        self.time_drift = 0.005  # of those, per root second
        self.zero_odds = 10.0  # that a time is exactly zero, so only clear evidence moves it
        self.most_time_gain = 0.2  # that one image adds to what is known, so early mistakes fade

    @property
    def decisive(self) -> float:
        """A chi-square that outweighs the odds of two unforeseen events."""
        return -4 * math.log(self.unforeseen)


tuned = Factors()
