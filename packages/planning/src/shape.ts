/** An SVG element as data, so that a file and a page can be made from the same drawing. */
export interface Shape {
  readonly tag: string
  readonly attributes: Readonly<Record<string, string | number>>
  readonly children: readonly (Shape | string)[]
}

export function shape(tag: string, attributes: Shape['attributes'], ...children: Shape['children']): Shape {
  return { tag, attributes, children }
}

export function toXml(node: Shape | string): string {
  if (typeof node === 'string') return escaped(node)

  const attributes = Object.entries(node.attributes).map(([name, value]) => ` ${name}="${escaped(value)}"`)
  const opening = `<${node.tag}${attributes.join('')}`
  if (node.children.length === 0) return `${opening}/>\n`
  const lineBreak = typeof node.children[0] === 'string' ? '' : '\n'
  return `${opening}>${lineBreak}${node.children.map(toXml).join('')}</${node.tag}>\n`
}

function escaped(value: string | number): string {
  return String(value).replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`)
}
