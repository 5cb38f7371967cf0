import { expect, test } from 'vitest'
import { fakeNode } from '../../client/test/support/liar.js'
import { followEvents } from '../src/remote/follow.js'

test('a stream that breaks before its first commit resumes from the id that it opened with', async () => {
  const resumedFrom = []
  const node = await fakeNode((request, response) => {
    resumedFrom.push(request.headers['last-event-id'])
    response.writeHead(200, { 'content-type': 'text/event-stream' })
    response.write('retry: 1000\nid: 7\n\n')
    response.end(resumedFrom.length === 1 ? '' : 'id: 8\nevent: commit\ndata: {"height":8}\n\n')
  })

  const events = followEvents(node.url, {}, new AbortController().signal, () => {})
  expect((await events.next()).value).toEqual({ name: 'commit', data: '{"height":8}' })
  await events.return()
  expect(resumedFrom).toEqual([undefined, '7'])
})
