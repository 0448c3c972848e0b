id: cpscm_dashboard
label: Dashboard
category: '[CP-SCM]/Receiver'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   id: stats
    domain: message
-   id: scope
    domain: message
-   id: schedules
    domain: message
    optional: true

asserts:
- ${ isinstance(cell, cpscm.Cell) }

templates:
    imports: from gnuradio import cpscm
    make: |-
        cpscm.dashboard(${cell})
        ${ gui_hint() % 'self.{}.widget'.format(id) }

documentation: |-
    Constellations, SINR and loss for each UE, the measured gain beside M - Kv/L, the channel's response,
    and each antenna's level. For a live cell, also who holds which streams in each slot.
    With a downlink, also each UE's state and its downlink's rate, SINR and queue.
    It needs Generate Options set to QT GUI.

    Input:
        stats, scope: the Base Station Receiver's ports of the same names.
        schedules: the Scheduler's port of that name, for a live cell.
        With a downlink, all three come from the Duplex Base Station.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').
        GUI Hint: where it goes in the window, as row, column, row span, column span.

file_format: 1
