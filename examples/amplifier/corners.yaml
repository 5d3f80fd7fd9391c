# The amplifier of the least power that meets its specification in 27 corners. Needs ngspice.
name: corners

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
  ac:
    command: ngspice -b corners.cir
    templates: [corners.cir.j2]
    cases:
      process: [slow, typical, fast]
      supply: [3.0, 3.3, 3.6]       # V
      temperature: [-40, 27, 125]   # Celsius
    outputs:
      power: {regex: '^power\s*=\s*(\S+)'}
      gain: {regex: '^gain\s*=\s*(\S+)'}
      bandwidth: {regex: '^bandwidth\s*=\s*(\S+)'}
      phase_margin: {regex: '^margin\s*=\s*(\S+)'}
    timeout: 1m

objectives:
  power: minimize                   # mW, in the worst corner

constraints:
  gain: {min: 80}                   # dB
  bandwidth: {min: 30e6}            # Hz, at unity gain
  phase_margin: {min: 60}           # degrees

budget: {calls: 300}
seed: 1
