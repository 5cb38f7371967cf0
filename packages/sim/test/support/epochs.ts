import { expect } from 'vitest'
import { handoverTo, signChange } from '../../src/world/changes.js'
import { reach, scene } from './scenes.js'

export const [E, F, G, H] = [4, 5, 6, 7]
export const RULES = ['quorum:qr', 'quorum:100%', 'sync:50ms', 'final:qr', 'final:100%']

export const epochOf = (node) => node.engine?.epochs.current.number
export const endOf = ({ api }, number) => api.epochs.endOf(api.epochs.at(number))

/** A to D, and four nodes with the keys of E to H. Messages cross the links as bytes. */
export function epochScene(setup = {}) {
  const parts = scene({ spares: 4, encode: true, epochs: true, ...setup })
  const { world } = parts
  const [e, f, g, h] = world.nodes.slice(world.nodes.length - world.setup.spares)

  const follow = (...args) => world.follow(...args)
  /** Has the keys in `signers` sign a change to `members`, and gives it to a node. */
  const change = (node, members, signers, rest = {}) => {
    const { current } = node.api.epochs
    const signed = signChange(current, handoverTo(current, members, rest), signers)
    expect(node.api.submitChange(signed)).toBeUndefined()
    return signed
  }
  const inEpoch = (nodes, number, limitMs) =>
    reach(world, () => nodes.every((node) => epochOf(node) === number), limitMs)
  return { ...parts, e, f, g, h, follow, change, inEpoch }
}
