import './no-eval.js'
import { render } from 'preact'
import { App } from './app.js'

document.getElementById('splash')?.remove()

// Relative to the page, so that a proxy may serve the node under a path.
const { origin, pathname } = new URL('.', location.href)
render(<App nodeUrl={origin + pathname} />, document.body.appendChild(document.createElement('div')))
