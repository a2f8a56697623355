"""This table says how long each small thing takes, and so turns counts into time.

The figures were fitted to the processor time of each stage of some 200 requests.
`benchmarks/cost.py` judges them on others.
"""

from typing import NamedTuple

from service_core.montecarlo.settings import EngineName


class UnitTimes(NamedTuple):
    """All are in nanoseconds. A name that ends in `_call` is for a batch, whatever its paths."""

    # Reading products, and writing their results.
    request: float = 2.1e7
    product: float = 1.6e5
    result: float = 1.1e4
    period: float = 2.8e3
    greek: float = 960
    # A plan.
    plan: float = 1.2e7
    drift: float = 7.6e4
    jump_drift: float = 1.9e5
    jump_drift_row: float = 7.2e3
    bond_term: float = 910
    payoff: float = 6.8e5
    swap: float = 2.7e4
    option_table: float = 9e3
    control: float = 8.7e5
    jump_control: float = 1.6e5
    control_step: float = 30
    control_row: float = 3e3
    control_loading: float = 24
    clocked_control: float = 3e6
    clocked_substep: float = 1.3e5
    clocked_jump_step: float = 3e4
    waves: float = 5e5
    innovation: float = 9.5e4
    innovation_loading: float = 400
    innovation_law: float = 2.7e5
    # A path.
    draw: float = 8.8
    jump_draw: float = 13
    sobol_draw: float = 5
    substep: float = 20
    substep_call: float = 1e3
    rate_step: float = 1.4
    loading_step: float = 0.57
    jump_step: float = 0.51
    step_call: float = 800
    bond_read: float = 0.11
    date_read: float = 0.11
    option: float = 1
    control_read: float = 17
    overrun: float = 6
    payoff_call: float = 3.9e4
    event: float = 41
    event_call: float = 1.6e3
    operation: float = 0.32
    operation_call: float = 520
    # A rule of exercise.
    rule_column: float = 0.61
    rule_call: float = 6.1e4
    regression: float = 1.8e6
    regression_column: float = 0.72
    regression_entry: float = 0.022
    # An exposure.
    knot: float = 6e5
    knot_path: float = 120
    knot_call: float = 6e4
    knot_bond: float = 3
    ledger_period: float = 1
    claim_term: float = 1
    claim_option: float = 15
    claim_call: float = 2e3
    decision: float = 150
    decision_call: float = 1e5
    value_column: float = 0.5
    value_call: float = 2e5
    # Greeks.
    switch: float = 1.7e4
    indicator: float = 4.4e4
    feature: float = 76
    direction: float = 3.9e5
    reverse_step: float = 1.7
    reverse_bucket: float = 1.5
    reverse_call: float = 2.1e6
    traced: float = 1.1
    traced_call: float = 2.8e3
    quotient: float = 13


UNIT_TIMES: dict[EngineName, UnitTimes] = {
    "numba": UnitTimes(),
    "numpy": UnitTimes(
        draw=3.5,
        jump_draw=7.7,
        sobol_draw=40,
        substep=120,
        substep_call=4e4,
        rate_step=12,
        loading_step=0.7,
        jump_step=4.5,
        step_call=4.8e4,
        bond_read=2,
        date_read=0.24,
        option=8.1,
        control_read=35,
        overrun=40,
        reverse_step=3.3,
        reverse_bucket=2.4,
    ),
}
