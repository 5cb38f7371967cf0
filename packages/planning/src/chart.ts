/** Draws the paper's chart. Colours are attributes, which a page's style sheet can override by class. */

import type { Power } from '@flexbft/core'
import { type Rule, type Thresholds, toleranceOf } from '@flexbft/core'
import type { Belief } from './plan.js'
import { outlineOf, type Region, regionOfKind, regionOfRule } from './regions.js'
import { type Shape, shape, toXml } from './shape.js'

export const CHART_SIZE = { width: 340, height: 300 } as const

const PLOT = { left: 58, top: 8, width: 270, height: 246 } as const
const TICKS_MAX = 8
const TEXT_COLOUR = '#1c2230'
const FAINT_TEXT_COLOUR = '#596275'
const FILLS = { sync: '#a7e0d2', quorum: '#f8c583', final: '#b9a8f0', impossible: '#e4e7ec', none: '#ffffff' }

/** What each area means. A belief in an inner area also has the rules of those around it. */
export const CHART_LEGEND = [
  ['final', 'final, quorum or sync'],
  ['quorum', 'quorum or sync'],
  ['sync', 'sync only'],
  ['none', 'no rule'],
  ['impossible', 'impossible'],
] as const

export interface ChartAnnotations {
  /** Outlines where this rule is safe and live, and draws a line at the total to which it is safe. */
  readonly rule?: Rule | undefined
  readonly belief?: Belief | undefined
}

/** One chart, `CHART_SIZE` large, with no title or legend. */
export function chartShapes(thresholds: Thresholds, { rule, belief }: ChartAnnotations = {}): Shape[] {
  const scale = new ChartScale(thresholds.totalPower, belief)
  const area = (name: keyof typeof FILLS, region: Region): Shape =>
    shape('polygon', { class: `area-${name}`, fill: FILLS[name], points: scale.pointsOf(region) })
  const everywhere = { byzantineMax: scale.byzantineMax, totalMin: (): Power => 0 }

  return [
    area('none', { ...everywhere, totalMax: () => scale.totalMax }),
    area('impossible', { ...everywhere, totalMax: (byzantine) => byzantine - 1 }),
    ...(['sync', 'quorum', 'final'] as const).map((kind) => area(kind, regionOfKind(kind, thresholds))),
    ...grid(scale),
    ...axes(scale),
    ...(rule === undefined ? [] : ruleOutline(scale, rule, thresholds)),
    ...(belief === undefined ? [] : [beliefDot(scale, belief)]),
  ]
}

/** An SVG file with a chart for each `qr`, side by side. */
export function chartSvg(totalPower: Power, quorums: readonly Power[], belief?: Belief): string {
  const legend = [...CHART_LEGEND, ...(belief === undefined ? [] : [['belief', 'your belief'] as const])]
  const [margin, chartTop, entryWidth] = [16, 72, 165]
  const width = quorums.length * CHART_SIZE.width + 2 * margin
  const entriesAcross = Math.floor((width - 2 * margin) / entryWidth)
  const legendTop = chartTop + CHART_SIZE.height + 14
  const height = legendTop + Math.ceil(legend.length / entriesAcross) * 22 + 8
  const title = `Safe and live rules, n = ${totalPower}`

  const charts = quorums.map((quorum, index) =>
    shape(
      'g',
      { transform: `translate(${margin + index * CHART_SIZE.width} ${chartTop})` },
      label(PLOT.left + PLOT.width / 2, -4, `qr = ${quorum}`, {
        fill: TEXT_COLOUR,
        'font-weight': 600,
        'font-size': 13,
      }),
      ...chartShapes({ totalPower, quorum }, { belief }),
    ),
  )
  const entries = legend.map(([name, meaning], index) => {
    const [column, row] = [index % entriesAcross, Math.floor(index / entriesAcross)]
    return shape(
      'g',
      { transform: `translate(${margin + 8 + column * entryWidth} ${legendTop + row * 22})` },
      name === 'belief'
        ? dot(6, 6)
        : shape('rect', { width: 12, height: 12, rx: 2, fill: FILLS[name], stroke: '#98a1b3' }),
      label(18, 10, meaning, { 'text-anchor': 'start' }),
    )
  })

  const frame = { xmlns: 'http://www.w3.org/2000/svg', viewBox: `0 0 ${width} ${height}`, width, height }
  return toXml(
    shape(
      'svg',
      { ...frame, role: 'img', 'font-family': 'system-ui, sans-serif', 'font-size': 12 },
      shape('title', {}, title),
      shape('rect', { width, height, rx: 8, fill: FILLS.none }),
      label(margin + 8, 34, title, {
        'text-anchor': 'start',
        fill: TEXT_COLOUR,
        'font-weight': 600,
        'font-size': 15,
      }),
      ...charts,
      ...entries,
    ),
  )
}

/** From faults to pixels. No rule survives half the power being Byzantine, so the chart ends there. */
class ChartScale {
  readonly byzantineMax: Power

  constructor(
    readonly totalMax: Power,
    belief?: Belief,
  ) {
    this.byzantineMax = Math.max(Math.ceil(totalMax / 2), belief?.byzantine ?? 0)
  }

  x(byzantine: number): number {
    return rounded(PLOT.left + (PLOT.width * byzantine) / (this.byzantineMax + 1))
  }

  y(total: number): number {
    return rounded(PLOT.top + PLOT.height * (1 - total / (this.totalMax + 1)))
  }

  pointsOf(region: Region): string {
    const points = outlineOf(region).map(({ byzantine, total }) => `${this.x(byzantine)},${this.y(total)}`)
    return points.join(' ')
  }
}

/** Between cells while each has a tick of its own; otherwise through the ticks. */
function grid(scale: ChartScale): Shape[] {
  const offset = scale.totalMax <= TICKS_MAX ? 0 : 0.5
  const inner = (max: Power): Power[] => ticksTo(max).filter((tick) => tick > 0 && tick + 2 * offset <= max)
  const lines = [
    ...inner(scale.byzantineMax).map((tick) => `M${scale.x(tick + offset)} ${PLOT.top}v${PLOT.height}`),
    ...inner(scale.totalMax).map((tick) => `M${PLOT.left} ${scale.y(tick + offset)}h${PLOT.width}`),
  ]
  const frame = `M${PLOT.left} ${PLOT.top}h${PLOT.width}v${PLOT.height}h${-PLOT.width}z`
  const stroke = { class: 'grid', fill: 'none', stroke: TEXT_COLOUR, 'stroke-opacity': 0.12 }
  return [shape('path', { ...stroke, d: lines.join('') + frame })]
}

function axes(scale: ChartScale): Shape[] {
  const bottom = PLOT.top + PLOT.height
  return [
    ...ticksTo(scale.byzantineMax).map((tick) => label(scale.x(tick + 0.5), bottom + 17, compact(tick))),
    ...ticksTo(scale.totalMax).map((tick) =>
      label(PLOT.left - 7, rounded(scale.y(tick + 0.5) + 4), compact(tick), { 'text-anchor': 'end' }),
    ),
    label(PLOT.left + PLOT.width / 2, bottom + 38, 'Byzantine faults'),
    label(-PLOT.top - PLOT.height / 2, 14, 'Total faults', { transform: 'rotate(-90)' }),
  ]
}

function ruleOutline(scale: ChartScale, rule: Rule, thresholds: Thresholds): Shape[] {
  const { safeTo } = toleranceOf(rule, thresholds)
  const y = scale.y(safeTo + 1)
  const stroke = { class: 'mark', fill: 'none', stroke: TEXT_COLOUR }
  return [
    shape('path', { ...stroke, d: `M${PLOT.left} ${y}h${PLOT.width}`, 'stroke-dasharray': '4 4' }),
    shape('polygon', {
      ...stroke,
      points: scale.pointsOf(regionOfRule(rule, thresholds)),
      'stroke-width': 2.5,
      'stroke-linejoin': 'round',
    }),
    label(PLOT.left + PLOT.width - 6, y + 15, `safe to ${safeTo}`, {
      class: 'mark-label',
      fill: TEXT_COLOUR,
      'text-anchor': 'end',
    }),
  ]
}

function beliefDot(scale: ChartScale, { byzantine, total }: Belief): Shape {
  return dot(scale.x(byzantine + 0.5), scale.y(total + 0.5))
}

function dot(cx: number, cy: number): Shape {
  return shape('circle', { cx, cy, r: 5, fill: TEXT_COLOUR, stroke: FILLS.none, 'stroke-width': 1.5 })
}

function label(x: number, y: number, text: string, attributes: Shape['attributes'] = {}): Shape {
  return shape(
    'text',
    { class: 'label', x, y, fill: FAINT_TEXT_COLOUR, 'text-anchor': 'middle', ...attributes },
    text,
  )
}

/** In steps of 1, 2 or 5 times a power of ten. */
function ticksTo(max: number): number[] {
  const scale = 10 ** Math.max(0, Math.floor(Math.log10(max / TICKS_MAX)))
  const step = scale * ([1, 2, 5].find((factor) => max / (factor * scale) <= TICKS_MAX) ?? 10)
  return Array.from({ length: Math.floor(max / step) + 1 }, (_, index) => index * step)
}

function compact(value: number): string {
  for (const [unit, size] of Object.entries({ G: 1e9, M: 1e6, k: 1e3 })) {
    if (value >= size) return `${value / size}${unit}`
  }
  return `${value}`
}

function rounded(pixels: number): number {
  return Math.round(pixels * 10) / 10
}
