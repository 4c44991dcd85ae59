"""What a labelled figure means, in a line, for labels that are not one kind of result's own.

Rows that repeat are explained by their section.
"""

MEANINGS = {
    # The coupling
    "origin": "Where the coupling came from.",
    "ports": "One for each antenna element.",
    "frequencies": "How many, and over what range.",
    "reference plane": "Where the signal's path is taken to start and end.",
    "pairs known": "The share of port-to-port readings that the data holds.",
    "reference impedance": "The port impedance for which the S-parameters are given.",
    "strongest coupling": "The most that any port passes to another; -20 dB is 1% of the power.",
    "campaign": "Whether every planned reading was taken.",
    "unfinished": "A loop was still running when this was read, or was cut short.",
    "points flagged": "Readings that needed special handling. They are kept.",
    "element power": "What one element transmits at full drive.",
    "by spectrum analyser": "The suppression at one receiver, checked with a separate instrument.",
    "date": "When the run was started.",
    "software": "The version that made this run.",
    "instruments": "As they named themselves.",
    "loudest reading": "The most that a receiver got while the coupling was measured.",
    # Weights
    "weights": "Which of the stored weights were taken.",
    "transmit ports": "The elements that transmit.",
    "receive ports": "The elements that listen at the same time.",
    "method": "How the weights were found.",
    "suppression": "How much less leakage the receivers get than with the conventional beam. Every "
    "10 dB is ten times less power.",
    "under hardware error": "The suppression to expect from real, imperfect phase shifters and "
    "attenuators, with no correction.",
    "gain loss": "The price: how much weaker the beam is than the conventional one. 3 dB is half.",
    "highest sidelobe": "The strongest radiation outside the main beam, relative to it. Lower is "
    "better.",
    "worst receiver": "The most leakage left at any receiver. Above saturation, a receiver cannot "
    "hear weak signals.",
    "drive left lowered by": "How far below full power the array was left transmitting.",
    "dead elements": "They stopped answering their codes. Their share of the gain is lost.",
    "log": "A fault that was met on the way.",
    "beamwidth": "The main beam's width between its half-power points.",
    # Two couplings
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
}
