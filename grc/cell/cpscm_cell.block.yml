id: cpscm_cell
label: CP-SCM Cell
category: '[CP-SCM]/Configuration'
flags: [show_id, python]

parameters:
-   id: source
    label: Preset or File
    dtype: string
    default: small
    options: [small, lab, paper, paper-128, mmtc, field, file]
    option_labels: [small, lab, paper, paper-128, mmtc, field, From file]
-   id: path
    label: Cell File
    dtype: file_open
    default: ''
    hide: ${ 'none' if source == 'file' else 'all' }
-   id: code
    label: Channel Code
    dtype: enum
    default: cell
    options: [cell, convolutional, ldpc]
    option_labels: [As in the cell, Convolutional, LDPC]
    hide: ${ 'part' if code == 'cell' else 'none' }

value: ${ cpscm.Cell.load(path if source == 'file' and path else source).replace(**({} if code == 'cell' else dict(code=code))) }

templates:
    # The code between <% and %> runs in GRC only. It labels the other blocks' ports and keeps their wires.
    imports: |-
        <%
            try:
                from gnuradio.cpscm.blocks.gui.companion import manage_ports
            except ImportError:
                pass
            else:
                manage_ports(source)
        %>from gnuradio import cpscm
    var_make: self.${id} = ${id} = cpscm.Cell.load(${ path if source() == 'file' and path() else source })${ '' if code == 'cell' else '.replace(code="%s")' % code }

documentation: |-
    A variable that describes the antennas, the waveform and the UEs. Give it the ID cell, which the
    other blocks use by default: their port counts and vector lengths follow it. It cannot change while
    the flowgraph runs.

    Ports are labelled by UE id (ue1) or by antenna (ant0). While the cell cannot be loaded, this block
    shows the reason, and the other blocks keep their ports and wires.

    Parameters:
        Preset or File: pick small, lab, paper, paper-128, mmtc (a live cell), field (a live cell with a downlink) or From file. You can also type a path or a variable's name.
        Cell File: the cell's TOML file, for From file.
        Channel Code: the cell's own (convolutional for most presets), or the one picked here. LDPC needs about 2 dB less Es/N0. Both ends must use the same.

file_format: 1
