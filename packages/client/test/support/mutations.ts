/** Every way of changing one place in a JSON value, as `[where and how, changed copy]`. */
export function* mutationsOf(value, path = '') {
  if (value === null || typeof value !== 'object') {
    for (const other of othersOf(value)) yield [`${path} = ${JSON.stringify(other)}`, other]
    return
  }

  const isList = Array.isArray(value)
  const withMember = (key, member) => (isList ? value.with(Number(key), member) : { ...value, [key]: member })
  for (const [key, member] of Object.entries(value)) {
    for (const [how, changed] of mutationsOf(member, `${path}.${key}`)) yield [how, withMember(key, changed)]
    if (!isList)
      yield [`${path}.${key} removed`, Object.fromEntries(Object.entries(value).filter(([k]) => k !== key))]
  }
  yield [`${path} extended`, isList ? [...value, '0'.repeat(64)] : { ...value, note: 'paid' }]
}

function othersOf(value) {
  if (value === null) return ['', 0, Number.POSITIVE_INFINITY]
  if (typeof value === 'number') return [value + 1, value - 1, String(value)]
  if (typeof value === 'boolean') return [!value]

  const flipped = (at) => value.slice(0, at) + (value[at] === '0' ? '1' : '0') + value.slice(at + 1)
  return [flipped(0), `${value} `, value.toUpperCase(), null].filter((other) => other !== value)
}
