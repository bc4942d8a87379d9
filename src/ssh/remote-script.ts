import type { Readable } from 'node:stream';
import { onAbort } from '../base/async';
import type { Connection } from './connection';
import type { OwnCommand } from './own-commands';

export const MAX_SCRIPT_OUTPUT_BYTES = 1024 * 1024;

export interface ScriptResult {
  status: number | undefined;
  output: Buffer;
  errors: string;
}

/** Reads a stream to its end, keeping at most `limit` bytes. */
export async function readUpTo(stream: Readable, limit: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of stream.iterator({ destroyOnReturn: false })) {
    if (length < limit) chunks.push(chunk);
    length += chunk.length;
  }
  return Buffer.concat(chunks).subarray(0, limit);
}

/** Runs a POSIX script. It goes to `sh` on stdin, so the login shell (fish, csh…) never has to parse it. */
export async function runScript(
  connection: Connection,
  script: string | Buffer,
  command: OwnCommand,
): Promise<ScriptResult> {
  const channel = await connection.commands.start(command);
  const stopListening = onAbort(command.signal, (cause) => channel.destroy(cause as Error));
  try {
    channel.end(script);
    const [output, errors, { code }] = await Promise.all([
      readUpTo(channel, MAX_SCRIPT_OUTPUT_BYTES),
      readUpTo(channel.stderr, MAX_SCRIPT_OUTPUT_BYTES),
      channel.exit,
    ]);
    return { status: code, output, errors: errors.toString() };
  } finally {
    stopListening();
  }
}
