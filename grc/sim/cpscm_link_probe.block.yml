id: cpscm_link_probe
label: Link Probe
category: '[CP-SCM]/Simulation'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part
-   id: esn0_db
    label: Es/N0 (dB)
    dtype: real
    default: '20'
-   id: interval_s
    label: Report Interval (s)
    dtype: real
    default: '1'

inputs:
-   label: sent
    domain: stream
    dtype: complex
    multiplicity: ${ len(cell.ues) }
-   label: est
    domain: stream
    dtype: complex
    multiplicity: ${ len(cell.ues) }

outputs:
-   id: report
    domain: message
    optional: true

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ esn0_db >= -100 }
- ${ interval_s >= 0.01 }

templates:
    imports: from gnuradio import cpscm
    make: cpscm.link_probe(${cell}, esn0_db=${esn0_db}, interval_s=${interval_s})
    callbacks:
    - set_esn0_db(${esn0_db})

documentation: |-
    Measures bit error rate, SINR and processing gain since the start, for each UE and in all.

    Input:
        sent: the symbols that each of the K UEs sent, in the cell's order.
        est: their estimates. A noise_var tag on the first sets the noise level and starts the count
            afresh.

    Output:
        report: a dict of frames, bits, bit_errors, ber, sinr_db, gain_db, theory_gain_db and ues.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').
        Es/N0 (dB): the channel's; the gain is SINR over this. A change starts the count afresh.
        Report Interval (s): the least time between messages.

file_format: 1
