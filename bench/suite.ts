/** What one round found, by the name of the figure. */
export type Figures = Record<string, number>;

/** A contender that is set up in its own process, and ready to take turns. */
export interface Contender {
  round(): Promise<Figures>;
  /** For one that is driven over HTTP instead. */
  port?: number;
}

export interface Environment {
  redisPort: number;
  /** Leads to the same Redis, a millisecond later. */
  distantPort: number;
  postgresUrl: string;
  /** Keeps contenders apart on the one Redis. */
  prefix: string;
  traces: string | undefined;
}

export interface Suite {
  title: string;
  contenders: Record<string, (environment: Environment) => Promise<Contender>>;
  /** How many processes each contender has, running at once. Their figures are added up. */
  processes?: number;
  /** For figures that do not vary, or take long. */
  rounds?: number;
}

export const OURS = 'nestjs-caching';
export const ROUND = 300;

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
