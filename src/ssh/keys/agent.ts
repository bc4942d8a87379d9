// The two requests that ssh2's agent client lacks: a list that includes certificates and security
// keys, and adding a key. Signing is left to ssh2.
import { connect } from 'node:net';
import { Failure, reason } from '../../base/errors';
import { FrameSplitter, joined } from '../../base/frames';
import type { Variables } from '../../base/paths';
import { WireReader, WireWriter } from '../../base/wire';
import { keyFromBlob, type PublicKey } from './public-key';

const MESSAGE = { success: 6, list: 11, listAnswer: 12, add: 17, addConstrained: 25 };
const CONSTRAINT = { lifetime: 1, confirm: 2 };
const MAX_REPLY = 256 * 1024;
/** Long enough for an agent that first asks to be unlocked. */
const PATIENCE = 60_000;

/** The socket that an IdentityAgent or ForwardAgent value stands for. */
export function agentSocket(setting: string | undefined, variables: Variables): string | undefined {
  if (setting === 'none') return undefined;
  if (setting === undefined || setting === 'SSH_AUTH_SOCK') return variables.SSH_AUTH_SOCK || undefined;
  return setting.startsWith('$') ? variables[setting.slice(1)] : setting;
}

function request(
  path: string,
  message: WireWriter,
  expected: number,
  signal?: AbortSignal,
): Promise<WireReader> {
  const socket = connect({ path, timeout: PATIENCE, signal });
  return new Promise<WireReader>((resolve, reject) => {
    const fail = (cause: unknown): void => reject(new Failure(`ask the agent: ${reason(cause)}`));
    const splitter = new FrameSplitter(MAX_REPLY, (slices) => {
      const reply = new WireReader(joined(slices));
      if (reply.byte() === expected) resolve(reply);
      else fail('it refused');
    });
    socket.on('data', (chunk) => {
      try {
        splitter.push(chunk);
      } catch (error) {
        fail(error);
      }
    });
    socket.on('error', fail);
    socket.on('timeout', () => fail('it does not answer'));
    socket.on('close', () => fail('it hung up'));
    socket.write(message.frame());
  }).finally(() => socket.destroy());
}

export async function listAgentKeys(socket: string, signal?: AbortSignal): Promise<PublicKey[]> {
  const reply = await request(socket, new WireWriter().byte(MESSAGE.list), MESSAGE.listAnswer, signal);
  const keys: PublicKey[] = [];
  for (let count = reply.uint32(); count > 0; count--) {
    const key = keyFromBlob(reply.bytes(), reply.text());
    if (key) keys.push(key);
  }
  return keys;
}

export async function addAgentKey(
  socket: string,
  privatePart: Buffer,
  { comment, lifetime, confirm }: { comment: string; lifetime?: number; confirm: boolean },
): Promise<void> {
  const type = lifetime || confirm ? MESSAGE.addConstrained : MESSAGE.add;
  const message = new WireWriter().byte(type).raw(privatePart).bytes(comment);
  if (lifetime) message.byte(CONSTRAINT.lifetime).uint32(lifetime);
  if (confirm) message.byte(CONSTRAINT.confirm);
  await request(socket, message, MESSAGE.success);
}
