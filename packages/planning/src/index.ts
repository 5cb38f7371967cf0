export * from './chart.js'
export * from './plan.js'
export type { Shape } from './shape.js'
export * from './tolerance-table.js'
