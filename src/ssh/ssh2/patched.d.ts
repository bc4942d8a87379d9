// What patches/ssh2 adds to the library's interface.
import type { SessionProof } from '../keys/agent';

declare module 'ssh2' {
  export const supported: Record<'kex' | 'serverHostKey' | 'cipher' | 'hmac', string[]>;

  export interface MlKem {
    generate(): { share: Uint8Array; decapsulate(ciphertext: Uint8Array): Uint8Array };
    encapsulate(publicKey: Uint8Array): { share: Uint8Array; secret: Uint8Array };
  }

  export interface SignerAuthMethod {
    type: 'signer';
    username: string;
    /** The whole message that asks whether a key would do. */
    query: Buffer;
    /** Called if it would. It gives the whole signed message, or nothing to go on to the next method. */
    sign(done: (request: Buffer | undefined) => void): void;
  }

  export interface Extension {
    name: string;
    algs?: string[];
    data?: Buffer;
  }

  export interface ConnectConfig {
    mlKem?: MlKem;
  }

  export interface ServerConfig {
    mlKem?: MlKem;
  }

  export interface ClientErrorExtensions {
    kind?: 'none-in-common' | 'host-signature' | 'group-size' | 'disconnect' | 'hung-up';
    what?: string;
    bits?: number;
  }

  export interface Client {
    /** Set by the first key exchange. */
    readonly session: SessionProof;
    /** It keeps no reference to the bytes that it reads. */
    readonly copiesInput: boolean;
    /** Set before the host key is shown. */
    readonly offeredHostKeyAlgorithms: string[];
    /** Starts a key exchange that offers these methods. False if one is under way. */
    rekeyWithCompression(names: string[]): boolean;
    /** From now on, messages 80 to 127 go to `receive`. Returns the way to send them. */
    takeChannels(receive: (payload: Buffer) => void): (head: Buffer, data?: Buffer) => void;
    on(event: 'extensions', listener: (extensions: Extension[]) => void): this;
  }
}
