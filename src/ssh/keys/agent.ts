// An ssh-agent client (draft-ietf-sshm-ssh-agent), with OpenSSH's session-bind extension.
import { connect, type Socket } from 'node:net';
import { type Deferred, deferred, withTimeout } from '../../base/async';
import { Failure, ignore, reason } from '../../base/errors';
import { FrameSplitter, joined } from '../../net/frames';
import { WireReader, WireWriter } from '../../net/wire';
import { USUAL_AGENT, type Variables } from '../../system/paths';
import type { Options } from '../config/options';
import { keyFromBlob, type PublicKey } from './public-key';

const MESSAGE = {
  success: 6,
  list: 11,
  listAnswer: 12,
  sign: 13,
  signAnswer: 14,
  add: 17,
  addConstrained: 25,
  extension: 27,
};
const CONSTRAINT = { lifetime: 1, confirm: 2 };
const SIGN_FLAGS: Record<string, number> = { 'rsa-sha2-256': 2, 'rsa-sha2-512': 4 };
const MAX_REPLY_BYTES = 256 * 1024;
/** Long enough for an agent that first asks to be unlocked. */
const ANSWER_MILLISECONDS = 60_000;

/** The data of a session-bind message, which proves to the agent which server the SSH session is with. */
export interface SessionProof {
  id: Buffer;
  hostKey: Buffer;
  signature: Buffer;
}

/** The socket that an IdentityAgent or ForwardAgent value stands for. */
export function agentSocket(setting: string | undefined, variables: Variables): string | undefined {
  if (setting === 'none') return undefined;
  if (setting === undefined || setting === 'SSH_AUTH_SOCK') return variables.SSH_AUTH_SOCK || USUAL_AGENT;
  return setting.startsWith('$') ? variables[setting.slice(1)] : setting;
}

export const agentToForward = (
  { forwardAgent, identityAgent }: Pick<Options, 'forwardAgent' | 'identityAgent'>,
  variables: Variables,
): string | undefined =>
  agentSocket(typeof forwardAgent === 'string' ? forwardAgent : identityAgent, variables);

const agentFailure = (cause: unknown): Failure => new Failure(`ask the agent: ${reason(cause)}`);

export class Agent {
  private readonly socket: Socket;
  private readonly replies: Deferred<WireReader>[] = [];
  private readonly splitter = new FrameSplitter(MAX_REPLY_BYTES, (slices) =>
    this.replies.shift()?.resolve(new WireReader(joined(slices))),
  );
  private failure: Failure | undefined;

  constructor(path: string, signal?: AbortSignal) {
    this.socket = connect({ path, signal, allowHalfOpen: true });
    this.socket
      .on('data', this.receive)
      .on('error', this.fail)
      .on('end', this.hangUp)
      .on('close', this.hangUp);
  }

  /**
   * Connects to the agent and binds the connection to an SSH session, which is how the agent enforces
   * `ssh-add -h`. An agent without that extension refuses it or hangs up. It is then used unbound, as ssh
   * uses it.
   */
  static async boundTo(
    path: string,
    session: SessionProof,
    use: 'login' | 'forwarding',
    signal?: AbortSignal,
  ): Promise<Agent> {
    const agent = new Agent(path, signal);
    const message = new WireWriter().byte(MESSAGE.extension).bytes('session-bind@openssh.com');
    message
      .bytes(session.hostKey)
      .bytes(session.id)
      .bytes(session.signature)
      .byte(Number(use === 'forwarding'));
    const hasAnswered = await agent.withAnswerTimeout(agent.send(message).then(Boolean, ignore));
    return hasAnswered ? agent : new Agent(path, signal);
  }

  async list(): Promise<PublicKey[]> {
    const reply = await this.withAnswerTimeout(
      this.request(new WireWriter().byte(MESSAGE.list), MESSAGE.listAnswer),
    );
    const keys: PublicKey[] = [];
    for (let count = reply.uint32(); count > 0; count--) {
      const key = keyFromBlob(reply.bytes(), reply.text());
      if (key) keys.push(key);
    }
    return keys;
  }

  /** There is no timeout, since the agent may be asking the user to confirm. */
  async sign(key: PublicKey, data: Buffer, algorithm: string): Promise<Buffer> {
    const message = new WireWriter()
      .byte(MESSAGE.sign)
      .bytes(key.blob)
      .bytes(data)
      .uint32(SIGN_FLAGS[algorithm] ?? 0);
    const signature = (await this.request(message, MESSAGE.signAnswer)).bytes();
    if (new WireReader(signature).text() !== algorithm)
      throw agentFailure(`it cannot sign with ${algorithm}`);
    return signature;
  }

  async add(
    privatePart: Buffer,
    { comment, lifetime, confirm }: { comment: string; lifetime?: number; confirm: boolean },
  ): Promise<void> {
    const type = lifetime || confirm ? MESSAGE.addConstrained : MESSAGE.add;
    const message = new WireWriter().byte(type).raw(privatePart).bytes(comment);
    if (lifetime) message.byte(CONSTRAINT.lifetime).uint32(lifetime);
    if (confirm) message.byte(CONSTRAINT.confirm);
    await this.withAnswerTimeout(this.request(message, MESSAGE.success));
  }

  /** Hands over the socket, for agent forwarding. This object must not be used afterwards. */
  detach(): Socket {
    return this.socket.off('data', this.receive).off('end', this.hangUp).pause();
  }

  close(): void {
    this.socket.destroy();
  }

  private withAnswerTimeout<T>(answer: Promise<T>): Promise<T> {
    return withTimeout(ANSWER_MILLISECONDS, answer, () => {
      this.close();
      return agentFailure('it does not answer');
    });
  }

  private async request(message: WireWriter, expected: number): Promise<WireReader> {
    const reply = await this.send(message);
    if (reply.byte() !== expected) throw agentFailure('it refused');
    return reply;
  }

  private send(message: WireWriter): Promise<WireReader> {
    if (this.failure) return Promise.reject(this.failure);
    const reply = deferred<WireReader>();
    this.replies.push(reply);
    this.socket.write(message.frame());
    return reply.promise;
  }

  private readonly receive = (chunk: Buffer): void => {
    try {
      this.splitter.push(chunk);
    } catch (error) {
      this.fail(error);
    }
  };

  private readonly hangUp = (): void => this.fail('it hung up');

  private readonly fail = (cause: unknown): void => {
    this.failure ??= agentFailure(cause);
    for (const reply of this.replies.splice(0)) reply.reject(this.failure);
    this.close();
  };
}

export function withAgent<T>(
  path: string,
  work: (agent: Agent) => Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  const agent = new Agent(path, signal);
  return work(agent).finally(() => agent.close());
}

export const listAgentKeys = (path: string, signal?: AbortSignal): Promise<PublicKey[]> =>
  withAgent(path, (agent) => agent.list(), signal);
