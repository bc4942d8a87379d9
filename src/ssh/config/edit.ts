// Saves what a form says about one host, and tells whether the config then means that.
import { Failure, reason } from '../../base/errors';
import { withEditLock } from '../../storage/edit-lock';
import { abbreviateHome } from '../../system/paths';
import { checkDestination } from '../destination';
import type { Environment } from '../environment';
import { EDITABLE, type HostFields, HostFile } from './host-file';
import { OPTION_BY_KEYWORD } from './keywords';
import { SshConfig } from './load';
import { type OptionName, optionNamed } from './options';
import { previewHost } from './resolve';
import { locate, quoteArgument, splitArguments } from './syntax';
import { expandTokens } from './tokens';

export { BLANK_HOST, type HostFields } from './host-file';

const optionFor = (field: string): OptionName => OPTION_BY_KEYWORD.get(field.toLowerCase()) as OptionName;

function checkFields(fields: HostFields, config: SshConfig, isNewName: boolean): void {
  const { alias } = fields;
  checkDestination({ host: alias });
  if (/[*?!#]/.test(alias)) throw new Failure('a name cannot have *, ?, ! or # in it');
  if (isNewName && config.hosts.has(alias)) throw new Failure(`there is already a host called ${alias}`);
  for (const name of EDITABLE.filter((field) => fields[field])) {
    try {
      if (/\p{Cc}/u.test(fields[name]) || (name === 'HostName' && /\s/.test(fields[name])))
        throw new Failure('it is not valid');
      if (name === 'HostName') expandTokens(fields[name], { h: alias });
      optionNamed(optionFor(name)).parse(quoteArgument(fields[name]), config.environment.variables);
    } catch (error) {
      throw new Failure(`${name}: ${reason(error)}`);
    }
  }
}

/** Each edit is made to the file as it is by then, and changes only the fields that the form has changed. */
export class HostEditor {
  /** These three are as they were when the form was opened. */
  readonly file: string;
  readonly fields: HostFields;
  readonly sharedWith: string[];

  /** Without an alias, it can only add a host, to the user's own config. */
  constructor(
    private readonly environment: Environment,
    private readonly alias?: string,
  ) {
    const opened = new HostFile(new SshConfig(environment), alias);
    this.file = opened.path;
    this.fields = opened.fields;
    this.sharedWith = opened.sharedWith;
  }

  add(fields: HostFields): void {
    this.save('add', fields);
  }

  update(fields: HostFields): void {
    this.save('update', fields);
  }

  duplicate(fields: HostFields): void {
    this.save('duplicate', fields);
  }

  remove(): void {
    this.afresh((file) => file.remove());
  }

  /** Why a host that has been saved is not reached as its fields say, if it is not. */
  findConflict(alias: string): string | undefined {
    // Options on the command line hold only for this run.
    const config = new SshConfig({ ...this.environment, options: [] });
    const { fields } = new HostFile(config, alias);
    try {
      const { origins } = previewHost(config, { host: alias });
      // Every IdentityFile line counts, and not only the first.
      const conflicts = EDITABLE.filter((name) => fields[name] && name !== 'IdentityFile').flatMap((name) => {
        const winner = origins.get(optionFor(name)) ?? (name === 'ProxyJump' && origins.get('proxyCommand'));
        if (!winner || splitArguments(winner.rest)[0] === fields[name]) return [];
        return `its ${name} loses to ${abbreviateHome(locate(winner), this.environment.paths.home)}`;
      });
      return conflicts.join(', and ') || undefined;
    } catch (error) {
      return reason(error);
    }
  }

  private save(how: 'add' | 'update' | 'duplicate', typed: HostFields): void {
    this.afresh((file, config) => {
      const fields = { ...typed };
      for (const name of EDITABLE) if (typed[name] === this.fields[name]) fields[name] = file.fields[name];
      checkFields(fields, config, how !== 'update' || fields.alias !== this.alias);
      file[how](fields);
    });
  }

  private afresh(edit: (file: HostFile, config: SshConfig) => void): void {
    withEditLock(this.file, () => {
      const config = new SshConfig(this.environment);
      const file = new HostFile(config, this.alias);
      if (file.path !== this.file)
        throw new Failure(`${this.alias} has moved to ${file.path} meanwhile; start the edit again`);
      edit(file, config);
    });
  }
}
