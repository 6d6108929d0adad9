import { Logger } from '@nestjs/common';
import { AbstractLogger, type LogLevel, type LogMessage } from 'typeorm';

/** Sends each query to Nest's log, where a cache hit shows as a request without one. */
export class SqlLogger extends AbstractLogger {
  private readonly logger = new Logger('SQL');

  protected writeLog(level: LogLevel, messages: LogMessage | LogMessage[]): void {
    for (const { message } of this.prepareLogMessages(messages, { highlightSql: false })) {
      this.logger[level === 'query' ? 'log' : 'warn'](message);
    }
  }
}
