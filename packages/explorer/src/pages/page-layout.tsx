import type { ComponentChildren, VNode } from 'preact'
import { hrefs } from '../route.js'

/** The heading of a page other than the overview, and the way back. */
export function PageLayout(props: {
  title: string
  aside?: ComponentChildren
  children: ComponentChildren
}): VNode {
  return (
    <>
      <div class="page-head">
        <a href={hrefs.overview}>← Live chain</a>
        <h1>{props.title}</h1>
        <nav>{props.aside}</nav>
      </div>
      {props.children}
    </>
  )
}
