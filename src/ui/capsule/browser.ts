import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { Canceller } from '../../base/async';
import { Cancelled, Failure } from '../../base/errors';
import { formatSize } from '../../base/format';
import {
  type Address,
  foreignText,
  isCapsule,
  isDownload,
  resolveLink,
  shortAddress,
  withInput,
} from '../../capsule/address';
import { asksForInput, CapsuleClient, messageOf } from '../../capsule/client';
import { contentOf, fileNameFor } from '../../capsule/content';
import { Download } from '../../capsule/download';
import { type GemLine, parseGemtext } from '../../capsule/gemtext';
import type { CapsuleResponse } from '../../capsule/request';
import { completePath } from '../../files/glob';
import { LocalFileSystem } from '../../files/local/local';
import { treePath } from '../../system/local-paths';
import { abbreviateHome, expandHome } from '../../system/paths';
import { copyToClipboard } from '../clipboard';
import { Form, prompt } from '../dialogs/form';
import { confirmation, Sheet } from '../dialogs/sheet';
import { Page } from './page';
import type { CapsuleServices } from './services';

const MAX_PAGES_KEPT = 30;

export interface Loading {
  address: Address;
  canceller: Canceller;
  bytes: number;
  total?: number;
  retryAt?: number;
}

/**
 * The capsule browser's state: the pages visited, the request in progress, and the prompts that following a
 * link can raise.
 */
export class Browser {
  readonly client: CapsuleClient;
  loading: Loading | undefined;
  private pages: Page[] = [];
  private at = -1;

  constructor(
    private readonly deck: CapsuleServices,
    private readonly downloadFolder: string,
  ) {
    this.client = new CapsuleClient(deck.pool);
  }

  get page(): Page | undefined {
    return this.pages[this.at];
  }

  /** Moves back or forward in the history. Returns false if there is no page in that direction. */
  moveInHistory(by: number): boolean {
    if (!this.pages[this.at + by]) return false;
    this.cancel();
    this.at += by;
    return true;
  }

  cancel(): void {
    this.loading?.canceller.abort();
    this.loading = undefined;
  }

  async follow(target: string, base: Address): Promise<void> {
    const foreign = foreignText(target);
    if (foreign) {
      const choices = [{ key: 'y', word: 'copy the link', value: true }];
      const text = [foreign, '', 'sshdeck does not open links of this kind.'];
      const wantsCopy = await this.deck.askIn('capsule', new Sheet('Not a capsule', text, { choices }));
      if (wantsCopy) copyToClipboard(this.deck, foreign, 'Copied the link.');
      return;
    }
    const address = resolveLink(target, base);
    if (isCapsule(address) || (await this.allowOrdinary(address))) await this.open(address);
  }

  /** Opens an address. If it has parameters, they are shown as a form first. */
  async open(address: Address, replacing = false): Promise<void> {
    const fields = address.parameters.map(([label, value], index) => ({ name: String(index), label, value }));
    const intro = [`This goes to ${shortAddress(address)}`];
    const filled =
      fields.length === 0
        ? {}
        : await this.deck.askIn('capsule', new Form('Form', { intro, fields, verb: 'send' }));
    if (!filled) return;
    const values = Object.values<string>(filled).map((value) => value.replace(/[\r\n]+/g, ' '));
    await this.load(
      { ...address, parameters: fields.map(({ label }, index) => [label, values[index] ?? '']) },
      replacing,
    );
  }

  async save(address: Address, body: Buffer, download?: Download): Promise<void> {
    const file = download ?? (await this.askWhere(address));
    try {
      await file.write(body);
      await file.commit();
    } finally {
      await file.discard();
    }
    this.deck.messages.say(`Saved ${abbreviateHome(file.path, this.deck.environment.paths.home)}.`);
  }

  allowOrdinary = async (address: Address): Promise<boolean> => {
    const text = [
      shortAddress(address),
      '',
      `This logs in as "${address.user}" with your own keys and config, and runs what is shown.`,
    ];
    return (await this.deck.askIn('capsule', confirmation('Leave capsule space?', text, 'connect'))) ?? false;
  };

  private async load(start: Address, replacing: boolean): Promise<void> {
    this.cancel();
    const loading: Loading = { address: start, canceller: new Canceller(), bytes: 0 };
    const chain: Address[] = [];
    let download: Download | undefined;
    try {
      if (isDownload(start)) download = await this.askWhere(start);
      this.loading = loading;
      this.deck.changed();
      const answer = await this.client.visit(start, {
        signal: loading.canceller.signal,
        allowOrdinary: this.allowOrdinary,
        onRedirect: (address) => {
          chain.push(loading.address);
          loading.address = address;
          loading.bytes = 0;
        },
        onRetry: (seconds) => Object.assign(loading, { retryAt: Date.now() + seconds * 1000 }),
        onProgress: (bytes, total) => Object.assign(loading, { bytes, total }),
        overflow: async (address) => {
          download ??= await this.askWhere(address, 'It is too large to show as a page.');
          return download.write;
        },
      });
      if (this.loading === loading) this.loading = undefined;
      await this.receive(answer, chain, replacing, download);
    } finally {
      if (this.loading === loading) this.loading = undefined;
      await download?.discard();
    }
  }

  private async receive(
    answer: CapsuleResponse,
    chain: Address[],
    replacing: boolean,
    download: Download | undefined,
  ): Promise<void> {
    const { address, status, body } = answer;
    if (asksForInput(answer)) {
      const fields = [{ name: 'text', label: '›', secret: status === 11 }];
      const input = await this.deck.askIn(
        'capsule',
        new Form(`${address.host} asks`, { intro: [messageOf(answer)], fields, verb: 'send' }),
      );
      return input && this.load(withInput(address, input.text ?? ''), replacing);
    }
    const content = contentOf(answer);
    if (status === 0 && (download || content.type === 'binary')) {
      const why =
        (content.type === 'binary' && content.why) ||
        `It is not a page, but ${formatSize(body.length)} of data.`;
      return this.save(address, body, download ?? (await this.askWhere(address, why)));
    }
    let lines: GemLine[] = [];
    if (content.type === 'gemtext') lines = parseGemtext(content.text);
    if (content.type === 'text') lines = content.text.split(/\r?\n/).map((text) => ({ kind: 'text', text }));
    const notes = [
      ...chain.map((from) => ({ text: `redirected from ${shortAddress(from)}`, style: 'dim' as const })),
      ...(status === 0 ? [] : [{ text: `It failed, with status ${status}.`, style: 'bad' as const }]),
    ];
    const identity = isCapsule(address) ? this.client.identities.for(address.host) : undefined;
    const page = new Page(
      { address, identity, body },
      status === 0 ? lines : [...parseGemtext(messageOf(answer)), ...lines],
      notes,
    );
    this.pages = [...this.pages.slice(0, this.at + (replacing ? 0 : 1)), page].slice(-MAX_PAGES_KEPT);
    this.at = this.pages.length - 1;
    // Keep the address out of the history if it holds input from a form or a prompt, which may be a secret.
    const holdsInput = address.parameters.length > 0 || shortAddress(address).includes('?');
    if (status === 0 && !holdsInput && !this.client.identities.isPrivate)
      this.deck.history.remember('capsules', shortAddress(address));
  }

  private async askWhere(address: Address, why?: string): Promise<Download> {
    const { home } = this.deck.environment.paths;
    const complete = (text: string): Promise<string[]> =>
      completePath(new LocalFileSystem(home), text, treePath(this.downloadFolder));
    const field = {
      label: 'Save as',
      value: abbreviateHome(resolve(this.downloadFolder, fileNameFor(address)), home),
      complete,
    };
    let download: Download | undefined;
    const begin = async (text: string): Promise<void> => {
      const path = resolve(this.downloadFolder, expandHome(text, home));
      if (existsSync(path)) throw new Failure('That name is taken.');
      download = await Download.begin(path);
    };
    await this.deck.askIn(
      'capsule',
      prompt('Download', field, begin, [shortAddress(address), ...(why ? [why] : [])]),
    );
    if (!download) throw new Cancelled();
    return download;
  }
}
