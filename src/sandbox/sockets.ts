import { type IncomingMessage, STATUS_CODES, type Server } from 'node:http';
import type { Duplex } from 'node:stream';
import { WebSocketServer } from 'ws';
import type { Call } from './call.ts';
import { Refusal } from './refusal.ts';
import type { Greeting, Service } from './service.ts';

/** Has the server take WebSockets for this service. Returns a function that drops them all. */
export function serveSockets(
  server: Server,
  { accept, refuse }: Service,
  callOf: (request: IncomingMessage) => Call,
): () => void {
  if (!accept) return () => undefined;
  const sockets = new WebSocketServer({ noServer: true, maxPayload: 10 * 1024 * 1024 });
  server.on('upgrade', (request: IncomingMessage, socket: Duplex, head: Buffer) => {
    socket.on('error', () => socket.destroy());
    const call = callOf(request);
    let greeting: Greeting;
    try {
      greeting = accept(call);
    } catch (error) {
      const { status, body = '' } = refuse(
        error instanceof Refusal ? error : new Refusal('internal', 'The sandbox failed.'),
        call,
      );
      const headers = `X-Sandbox: countersign\r\nContent-Type: application/json\r\nContent-Length: ${Buffer.byteLength(body)}`;
      return void socket.end(
        `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\n${headers}\r\nConnection: close\r\n\r\n${body.toString()}`,
      );
    }
    sockets.handleUpgrade(request, socket, head, (client) => {
      client.on('error', () => client.terminate()).send(JSON.stringify(greeting.frame));
      if (greeting.last) return client.close();
      client.on('message', (data, binary) => {
        client.pause();
        client.send(data, { binary }, () => client.resume());
      });
    });
  });
  return () => sockets.clients.forEach((client) => client.terminate());
}
