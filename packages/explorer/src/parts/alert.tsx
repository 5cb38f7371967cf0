import type { ComponentChildren, VNode } from 'preact'

export function Alert(props: {
  tone: 'bad' | 'warn'
  title: ComponentChildren
  children: ComponentChildren
  /** Shown below the text. */
  figure?: VNode
  onDismiss?(): void
}): VNode {
  return (
    <div class={`alert ${props.tone}`} role="alert">
      <p>
        <strong>{props.title}</strong> {props.children}{' '}
        {props.onDismiss && (
          <button type="button" class="plain" onClick={props.onDismiss}>
            Dismiss
          </button>
        )}
      </p>
      {props.figure}
    </div>
  )
}
