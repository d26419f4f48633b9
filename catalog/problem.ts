export interface Problem {
  file: string;
  line: number;
  /** Such as `spec.tools[2].version`. Empty for a fault of the text itself. */
  field: string;
  message: string;
}

export const formatProblem = ({ file, line, field, message }: Problem): string =>
  `${file}:${line}: ${field && `${field}: `}${message}`;

export const formatField = (path: readonly PropertyKey[]): string =>
  path.map((key, i) => (typeof key === 'number' ? `[${key}]` : `${i ? '.' : ''}${String(key)}`)).join('');

const SHOWN = 20;

export class CatalogError extends Error {
  readonly problems: Problem[];

  constructor(problems: Problem[]) {
    const more = problems.length > SHOWN ? [`and ${problems.length - SHOWN} more; katalogos validate lists all`] : [];
    super([...problems.slice(0, SHOWN).map(formatProblem), ...more].join('\n'));
    this.problems = problems;
  }
}
