/** The controls for the user's rule, beside the chart of what it tolerates. */

import { formatDuration, formatRule, type Rule, type Thresholds, toleranceOf } from '@flexbft/client'
import { CHART_LEGEND, CHART_SIZE, chartShapes, forkFreeTo, type Shape } from '@flexbft/planning'
import { h, type VNode } from 'preact'
import { useState } from 'preact/hooks'
import { formatCount, plural } from '../format.js'
import { Card } from '../parts/card.js'

const DELTAS_MS = [10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 30_000, 60_000]

const LABELS = {
  quorum: { name: 'Quorum', sliderLabel: 'Votes required, qc' },
  sync: { name: 'Synchronous', sliderLabel: 'Longest network delay, Δ' },
  final: { name: 'Final', sliderLabel: 'Final votes required, q' },
}

interface PickerProps {
  readonly thresholds: Thresholds
  readonly rule: Rule
  onRule(rule: Rule): void
}

export function RulePicker({ thresholds, rule, onRule }: PickerProps): VNode {
  // Each slider keeps its place while another kind is chosen.
  const [resting, setResting] = useState<Record<Rule['kind'], Rule>>({
    quorum: { kind: 'quorum', power: thresholds.quorum },
    sync: { kind: 'sync', deltaMs: 200 },
    final: { kind: 'final', power: thresholds.totalPower },
  })
  const settings = { ...resting, [rule.kind]: rule }
  const choose = (next: Rule): void => {
    setResting(settings)
    onRule(next)
  }

  return (
    <Card title="Choose your rule">
      <div class="picker">
        <div>
          <fieldset aria-label="Kind of rule">
            {Object.values(settings).map((one) => (
              <Choice
                key={one.kind}
                thresholds={thresholds}
                rule={one}
                isChosen={one === rule}
                onRule={choose}
              />
            ))}
          </fieldset>
          <Guarantee thresholds={thresholds} rule={rule} />
        </div>
        <Chart thresholds={thresholds} rule={rule} />
      </div>
    </Card>
  )
}

function Choice({ thresholds, rule, isChosen, onRule }: PickerProps & { isChosen: boolean }): VNode {
  const { name, sliderLabel } = LABELS[rule.kind]
  const slider = sliderOf(rule, thresholds)
  return (
    <div class={`choice ${rule.kind} ${isChosen ? 'chosen' : ''}`}>
      <label>
        <input type="radio" name="kind" checked={isChosen} onChange={() => onRule(rule)} />
        {name}
      </label>
      <span class="setting">{slider.text}</span>
      <input
        type="range"
        aria-label={sliderLabel}
        aria-valuetext={slider.text}
        min={slider.min}
        max={slider.max}
        value={slider.value}
        disabled={slider.min === slider.max}
        onInput={({ currentTarget }) => onRule(slider.ruleAt(currentTarget.valueAsNumber))}
      />
    </div>
  )
}

interface Slider {
  readonly min: number
  readonly max: number
  readonly value: number
  readonly text: string
  ruleAt(value: number): Rule
}

function sliderOf(rule: Rule, { quorum, totalPower }: Thresholds): Slider {
  if (rule.kind === 'sync') {
    // A delay from the URL may lie between the stops.
    const stop = DELTAS_MS.findLastIndex((deltaMs) => deltaMs <= rule.deltaMs)
    return {
      min: 0,
      max: DELTAS_MS.length - 1,
      value: Math.max(0, stop),
      text: `Δ = ${formatDuration(rule.deltaMs)}`,
      ruleAt: (value) => ({ kind: 'sync', deltaMs: DELTAS_MS[value] ?? rule.deltaMs }),
    }
  }
  return {
    min: quorum,
    max: totalPower,
    value: rule.power,
    text: `${rule.kind === 'quorum' ? 'qc' : 'q'} = ${formatCount(rule.power)} of ${formatCount(totalPower)}`,
    ruleAt: (power) => ({ kind: rule.kind, power }),
  }
}

function Guarantee({ thresholds, rule }: { thresholds: Thresholds; rule: Rule }): VNode {
  const { safeTo, liveTo } = toleranceOf(rule, thresholds)
  const provisos = {
    quorum: 'Its safety assumes nothing about network delays.',
    sync: 'Safe only if every message between honest validators arrives within Δ.',
    final: `It may stall for good past ${plural(forkFreeTo(thresholds), 'fault')} in total.`,
  }
  return (
    <output class="guarantee">
      <span>
        <b>Safe to {formatCount(safeTo)}</b> faulty in total
      </span>
      <span>
        <b>Live to {formatCount(liveTo)}</b> Byzantine or down
      </span>
      <span class="proviso">{provisos[rule.kind]}</span>
    </output>
  )
}

function Chart({ thresholds, rule }: { thresholds: Thresholds; rule: Rule }): VNode {
  return (
    <figure class="chart">
      <svg
        viewBox={`0 0 ${CHART_SIZE.width} ${CHART_SIZE.height}`}
        role="img"
        aria-label={`Byzantine against total faults, with what ${formatRule(rule)} tolerates outlined`}
      >
        {chartShapes(thresholds, { rule }).map(toVNode)}
      </svg>
      <figcaption>
        <span class="key yours">your rule is safe and live</span>
        {CHART_LEGEND.map(([name, meaning]) => (
          <span key={name} class={`key area-${name}`}>
            {meaning}
          </span>
        ))}
      </figcaption>
    </figure>
  )
}

function toVNode(node: Shape | string): VNode | string {
  return typeof node === 'string' ? node : (h(node.tag, node.attributes, node.children.map(toVNode)) as VNode)
}
