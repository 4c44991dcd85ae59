"""What each labelled figure means, in a line. Rows that repeat are explained by their section."""

_COUPLING = {
    "origin": "Where the coupling came from.",
    "ports": "One for each antenna element.",
    "frequencies": "How many, and over what range.",
    "reference plane": "Where the signal's path is taken to start and end.",
    "pairs known": "The share of port-to-port readings that the data holds.",
    "reference impedance": "The port impedance for which the S-parameters are given.",
    "strongest coupling": "The most that any port passes to another; -20 dB is 1% of the power.",
    "campaign": "Whether every planned reading was taken.",
    "points flagged": "Readings that needed special handling. They are kept.",
    "element power": "What one element transmits at full drive.",
    "by spectrum analyser": "The suppression at one receiver, checked with a separate instrument.",
    "date": "When the run was started.",
    "software": "The version that made this run.",
    "instruments": "As they named themselves.",
}
_STAR = {
    "beam": "Where the transmit beam points: θ is from broadside (+z), and φ from +x.",
    "transmit ports": "The elements that transmit.",
    "receive ports": "The elements that listen at the same time.",
    "method": "How the weights were found.",
    "suppression": "How much less leakage the receivers get than with the conventional beam. Every "
    "10 dB is ten times less power.",
    "under hardware error": "The suppression to expect from real, imperfect phase shifters and "
    "attenuators, with no correction.",
    "bound on this prediction": "No settings of ideal parts can do better on this coupling.",
    "gain loss": "The price: how much weaker the beam is than the conventional one. 3 dB is half.",
    "gain loss by user": "The gain loss toward each user's measured channel.",
    "highest sidelobe": "The strongest radiation outside the main beam, relative to it. Lower is "
    "better.",
    "worst receiver before": "The most leakage at any receiver, with the conventional beam.",
    "worst receiver after": "The same with these weights, on ideal hardware.",
    "beam-to-beam isolation": "Transmitted power over the leakage left once the receivers are "
    "also combined into a beam.",
    "receive gain loss": "How much weaker that receive beam is than the conventional one.",
    "dead transmit ports": "These elements seem disconnected or broken.",
    "beamwidth": "The main beam's width between its half-power points.",
    "worst active reflection": "The most power that comes back into a transmitter, relative to "
    "what it sends. Lower is better.",
    "beams": "How many sets of weights were solved.",
    "points": "How many limits on gain loss were tried.",
}
_LOOP = {
    "open-loop suppression": "How much less leakage the receivers got than with the conventional "
    "beam, at the first setting. Every 10 dB is ten times less power.",
    "closed-loop suppression": "The same after the corrections: the main result.",
    "measurement floor": "The deepest suppression that one reading on this bench can verify.",
    "beam direction": "Pointing a beam needs each transmitter's phase to be known.",
    "worst receiver": "The most leakage left at any receiver. Above saturation, a receiver cannot "
    "hear weak signals.",
    "loudest step": "The most that any receiver got on the way.",
    "drive left lowered by": "How far below full power the array was left transmitting.",
    "transmit drift": "How far the transmit channels' gain and phase moved during tracking.",
    "receive drift": "How far the receive channels' gain and phase moved during tracking.",
    "steps": "Each step sets the weights once and reads the receivers.",
    "codes": "The integers sent to the phase shifters and attenuators.",
}
_CALIBRATION = {
    "route": "What the readings were compared with, to tell transmit errors from receive errors.",
    "typical misfit": "What the errors leave unexplained in a reading, relative to it. Lower is "
    "better.",
    "model error": "How far the real array is from the model of it, beyond noise.",
    "transmit errors": "How much the transmit channels differ from each other in gain and phase.",
    "receive errors": "How much the receive channels differ from each other in gain and phase.",
    "position errors": "How far the elements seem to be from their stated places.",
    "coupling correction": "Whether the corrected weights also undo the coupling between elements.",
    "against the probe": "How well the transmit phases agree with a separate probe antenna's.",
    "scanned beams used": "Beams whose reflections stood in for pairs that were not measured.",
    "matrix inversion": "How the correction was computed. Its residual should be near zero.",
    "faults": "Ports that seem dead, swapped or otherwise wrong.",
    "coupling model": "How the coupling is taken to change the radiated pattern.",
}
_DIGITAL = {
    "EII": "Effective isotropic isolation, EIRP over EIS. Higher is better. It includes both "
    "beams' gain, so it is far above the isolation between two ports.",
    "EIRP": "Effective isotropic radiated power: transmit power times beam gain. Higher is better.",
    "EIS": "Effective isotropic sensitivity: receiver noise over beam gain. Lower is better.",
    "residual noise": "The noise left in the receive beam after digital cancellation.",
    "highest sidelobes": "Each beam's strongest lobe outside the main one. Lower is better.",
    "EII over the scan": "With weights solved afresh for each direction.",
    "with one taper": "With one set of amplitudes, steered to every direction.",
    "EII over power": "As the transmit power changes.",
    "EII along the front": "As radiated power is traded against sensitivity.",
    "one taper costs": "What is lost by storing one set of amplitudes instead of many.",
    "uniform sidelobes": "This layout's sidelobes with every element at full power.",
    "EII, weights to use": "Effective isotropic isolation, radiated power over sensitivity, within "
    "any sidelobe limit. Higher is better.",
    "EII, with no cap": "The same layout with no limit on sidelobes.",
    "EII, left/right halves": "The simplest layout, using every element, for comparison.",
}
_COMPARISON = {
    "frequencies compared": "Those that both files cover.",
    "pairs compared": "Ordered pairs of different ports that both files know.",
    "difference": "The complex difference in coupling, relative to the first. Weights solved on "
    "one leave very roughly this share of the leakage on the other.",
    "from noise alone": "The difference that the two measurements' own noise would give.",
    "with port gains fitted": "What is left once each port may have its own gain and phase, as "
    "from a cable. The fit also hides a little of any real difference.",
    "change in level": "The second's total coupled power over the first's.",
    "typical pair": "The median difference in level and phase, with weak pairs counted equally.",
    "largest difference": "The pair that differs most, and by how much of the wave sent.",
    "reflections differ by": "The complex difference in the ports' own reflections, relative to "
    "the first.",
    "transmit channels": "How far the two calibrations differ, less what all ports share.",
    "receive channels": "How far the two calibrations differ, less what all ports share.",
    "faulty ports": "Ports that seem dead, swapped or otherwise wrong.",
}
MEANINGS = _COUPLING | _STAR | _LOOP | _CALIBRATION | _DIGITAL | _COMPARISON
