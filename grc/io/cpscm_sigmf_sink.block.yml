id: cpscm_sigmf_sink
label: SigMF Recorder
category: '[CP-SCM]/Recordings'
flags: [python]

parameters:
-   id: cell
    label: Cell
    dtype: raw
    default: cell
    hide: part
-   id: path
    label: File
    dtype: file_save
    default: capture.sigmf-meta
-   id: sample_type
    label: Sample Type
    dtype: enum
    default: fc32
    options: [fc32, sc16]
    option_labels: [Complex float32, Complex int16]
    hide: part
-   id: datatype
    label: File Type
    dtype: enum
    default: cf32
    options: [cf32, ci16]
-   id: frequency
    label: Frequency (Hz)
    dtype: real
    default: '0'
    hide: part

inputs:
-   label: ant
    domain: stream
    dtype: ${ 'sc16' if sample_type == 'sc16' else 'complex' }
    multiplicity: ${ cell.antennas }

asserts:
- ${ isinstance(cell, cpscm.Cell) }
- ${ len(path) > 0 }

templates:
    imports: from gnuradio import cpscm
    make: |-
        cpscm.sigmf_sink(${cell}, ${path}, sample_type='${sample_type}', datatype='${datatype}', frequency=${frequency})

documentation: |-
    Writes all antennas to one SigMF recording, which is valid however the flowgraph ends.

    Input:
        ant: each antenna at cell.sample_rate. rx_time tags align the antennas and mark gaps.

    Parameters:
        Cell: the ID of a CP-SCM Cell block, or an expression such as cpscm.Cell.load('lab').
        File: the recording's .sigmf-meta file. An older one of that name is replaced.
        Sample Type: complex float, or the 16-bit pairs that a USRP gives with output type Complex int16.
        File Type: cf32, or ci16, which is half the size and clips at 1.
        Frequency (Hz): the carrier, for the metadata; 0 leaves it out.

file_format: 1
