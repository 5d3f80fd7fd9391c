# A two-stage CMOS amplifier of the least power that meets its specification. Needs ngspice.
name: amplifier

variables:
  bias_current:       {low: 5, high: 40, log: true}     # uA
  tail_width:         {low: 5, high: 80, log: true}     # um
  input_width:        {low: 5, high: 200, log: true}
  mirror_width:       {low: 3, high: 100, log: true}
  driver_width:       {low: 20, high: 600, log: true}
  sink_width:         {low: 20, high: 200, log: true}
  miller_capacitance: {low: 0.5, high: 5, log: true}    # pF
  zero_resistance:    {low: 0.3, high: 10, log: true}   # kOhm

evaluators:
  operating_point:
    command: ngspice -b op.cir
    templates: [op.cir.j2]
    outputs:
      power: {regex: '^power\s*=\s*(\S+)'}
      offset: {regex: '^offset\s*=\s*(\S+)'}
    timeout: 1m
  ac:
    command: ngspice -b ac.cir
    templates: [ac.cir.j2]
    outputs:
      gain: {regex: '^gain\s*=\s*(\S+)'}
      bandwidth: {regex: '^bandwidth\s*=\s*(\S+)'}
      phase_margin: {regex: '^margin\s*=\s*(\S+)'}
    timeout: 1m
  transient:
    command: ngspice -b transient.cir
    templates: [transient.cir.j2]
    outputs:
      slew_up: {regex: '^slew_up\s*=\s*(\S+)'}
      slew_down: {regex: '^slew_down\s*=\s*(\S+)'}
    timeout: 1m
  noise:
    command: ngspice -b noise.cir
    templates: [noise.cir.j2]
    outputs:
      noise: {regex: '^microvolts\s*=\s*(\S+)'}
    timeout: 1m

objectives:
  power: minimize                   # mW

constraints:
  offset: {min: -1, max: 1}         # mV
  gain: {min: 80}                   # dB
  bandwidth: {min: 30e6}            # Hz, at unity gain
  phase_margin: {min: 60}           # degrees
  slew_up: {min: 20}                # V/us
  slew_down: {min: 20}
  noise: {max: 25}                  # uV

budget: {calls: 400}
seed: 1
