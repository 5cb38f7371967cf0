import type { ServerResponse } from 'node:http'

/**
 * Calls `task` once, when the response has been sent or its caller has gone. A pipelined response that is still
 * waiting for the socket is told of neither, so the socket is watched for it.
 */
export function onResponseClosed(response: ServerResponse, task: () => void): void {
  const { socket } = response.req
  if (socket.destroyed) {
    queueMicrotask(task)
    return
  }
  if (response.socket !== null) {
    response.once('close', task)
    return
  }

  const onClose = (): void => {
    socket.off('close', onClose)
    response.off('close', onClose)
    task()
  }
  socket.setMaxListeners(0).on('close', onClose)
  response.on('close', onClose)
}
