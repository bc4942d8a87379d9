import ssh2, { type ClientErrorExtensions, type NegotiatedAlgorithms } from 'ssh2';
import { deferred, onAbort } from '../../base/async';
import { LinkError, reason } from '../../base/errors';
import { VERSION } from '../../base/version';
import { keepAliveSeconds } from '../config/host';
import type { Attempt, Connection } from '../connection';
import { HostKeyError, NeedsOpenSsh } from '../errors';
import { agentSocket } from '../keys/agent';
import type { Identities } from '../keys/identities';
import { fingerprint, keyFromBlob, type PublicKey } from '../keys/public-key';
import { connectTimeout, type Route } from '../route';
import type { HostTrust, Verdict } from '../trust/host-trust';
import { algorithmsFor } from './algorithms';
import { batchWrites } from './batch-writes';
import { Ssh2Connection } from './connection';
import { copiesItsInput, declineGlobalRequests, reusePackets, watchLoginAnswers } from './internals';
import { Login } from './login';

export interface Ssh2Plan {
  trust: HostTrust;
  identities: Identities;
  reason: string;
  route: Route;
}

/** While we wait for the user's yes, ssh2 already acts on what the server sends. */
const outOfTurn = (): Error =>
  new HostKeyError('the server went ahead before its host key had been accepted');

export async function connectWithSsh2(outer: Attempt, plan: Ssh2Plan): Promise<Connection> {
  const { host, environment, prompter } = outer;
  const { options } = host;
  const { route } = plan;
  const client = new ssh2.Client();
  const ready = deferred();
  // Aborted when the attempt is over, which withdraws any question that is still open.
  const over = new AbortController();
  const attempt = { ...outer, signal: over.signal };
  const login = new Login(attempt, plan.identities, ready.reject);
  let presented: { key: PublicKey; verdict: Verdict } | undefined;
  let negotiated: NegotiatedAlgorithms | undefined;

  // A ProxyCommand may be waiting for a person, so it has no deadline but the config's own.
  const patient = options.proxyCommand && !options.connectTimeout;
  const late = (): void =>
    ready.reject(new LinkError(`no answer from an SSH server in ${connectTimeout(attempt) / 1000} s`));
  const deadline = patient ? undefined : setTimeout(late, connectTimeout(attempt));

  const judge = async (blob: Buffer): Promise<void> => {
    clearTimeout(deadline);
    const key = keyFromBlob(blob);
    if (!key) throw new HostKeyError('the host key is malformed');
    presented = { key, verdict: await plan.trust.judge(key, prompter, over.signal) };
    login.keysOnly = presented.verdict === 'tolerated';
    environment.log(`host key ${fingerprint(key)} is ${presented.verdict}`);
  };

  const explain = (error: Error & ClientErrorExtensions): Error => {
    if (/no matching/.test(error.message)) {
      return new NeedsOpenSsh(
        `ssh2 and the server have ${error.message.replace(/.*no matching/, 'no common')}`,
      );
    }
    if (/signature verification/.test(error.message))
      return new HostKeyError('the server does not hold the key it showed');
    if (/too many auth/i.test(error.message)) {
      return login.failure('the server stopped after too many tries (IdentitiesOnly offers fewer keys)');
    }
    return new LinkError(
      route.explain?.() ?? reason(error).replace(/^Connection lost/, 'the server hung up'),
    );
  };

  // ssh2 reports a key that would not sign as an error, and goes on to the next.
  client.on('error', (error) => error.level === 'agent' || ready.reject(explain(error)));
  client.on('close', () => ready.reject(new LinkError(route.explain?.() ?? 'the server hung up')));
  client.on('banner', (text) => prompter.tell({ kind: 'banner', host: host.name, text }));
  client.on('change password', () => ready.reject(new NeedsOpenSsh('the server wants the password changed')));
  client.once('ready', () => (negotiated ? ready.resolve() : ready.reject(outOfTurn())));
  client.on('handshake', () => reusePackets(client));
  // Only now has the server signed the exchange with its key.
  client.once('handshake', (result) => {
    negotiated = result;
    environment.log(`key exchange ${result.kex}, cipher ${result.cs.cipher}`);
    if (presented?.verdict === 'new') plan.trust.record(presented.key, prompter);
  });

  const { forwardAgent, identityAgent } = options;
  const forwarded = typeof forwardAgent === 'string' ? forwardAgent : identityAgent;
  const stopListening = onAbort(outer.signal, ready.reject);
  try {
    batchWrites(route.stream);
    client.connect({
      sock: route.stream,
      ident: `sshdeck_${VERSION.replaceAll('-', '_')}`,
      username: options.user,
      algorithms: algorithmsFor(options, plan.trust.knownAlgorithms),
      agent: forwardAgent === false ? undefined : agentSocket(forwarded, environment.variables),
      strictVendor: false,
      // ssh2's own deadline would run on while a person looks for their one-time code.
      readyTimeout: 0,
      keepaliveInterval: keepAliveSeconds(host) * 1000,
      keepaliveCountMax: options.serverAliveCountMax,
      // This must not be an async function: ssh2 takes any promise for a yes.
      hostVerifier: (blob: Buffer, verify: (trusted: boolean) => void): boolean | undefined => {
        // When keys are renewed the answer must be immediate, or ssh2 sends data with the old ones meanwhile.
        if (presented) return presented.key.blob.equals(blob);
        judge(blob)
          .then(() => verify(true))
          .catch((error: unknown) => {
            ready.reject(error);
            route.stream.destroy();
          });
        return undefined;
      },
      authHandler: (_methods, _partial, next) => {
        if (!negotiated) ready.reject(outOfTurn());
        else if (!over.signal.aborted) login.next().then(next).catch(ready.reject);
      },
    });
    watchLoginAnswers(client, (methods, partial) => login.onAnswer(methods, partial));
    declineGlobalRequests(client);
    await ready.promise;
  } catch (error) {
    route.stream.destroy();
    throw error;
  } finally {
    stopListening();
    clearTimeout(deadline);
    over.abort();
  }
  if (copiesItsInput(client)) route.lendChunks?.();
  return new Ssh2Connection(client, route.stream, outer, {
    transport: 'ssh2',
    reason: plan.reason,
    keyExchange: negotiated?.kex,
    cipher: negotiated?.cs.cipher,
    untrusted: presented?.verdict === 'tolerated',
  });
}
