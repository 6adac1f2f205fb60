//! Where rows are staged: on an engine, or in a transaction.

use lamvee::{Cells, Commit, Engine, Error, Source, Transaction, Value};
use std::sync::{Arc, Mutex};

#[derive(Clone)]
pub struct Target {
    pub engine: Engine,
    /// It is gone once it has been committed or dropped.
    pub transaction: Option<Arc<Mutex<Option<Transaction>>>>,
}

impl Target {
    fn either<T>(
        &self,
        on_engine: impl FnOnce(&Engine) -> Result<T, Error>,
        in_transaction: impl FnOnce(&mut Transaction) -> Result<T, Error>,
    ) -> Result<T, Error> {
        match &self.transaction {
            None => on_engine(&self.engine),
            Some(_) => self.with_transaction(|transaction| in_transaction(transaction.as_mut().ok_or_else(has_ended)?)),
        }
    }

    /// Waiting here could be for a thread that needs the interpreter's lock.
    fn with_transaction<T>(&self, call: impl FnOnce(&mut Option<Transaction>) -> Result<T, Error>) -> Result<T, Error> {
        let own = self.transaction.as_ref().and_then(|own| own.try_lock().ok());
        call(&mut *own.ok_or_else(|| Error::Usage("another call is using this transaction".to_owned()))?)
    }

    pub fn edit(&self, input: &str, adds: bool, rows: &mut dyn Iterator<Item = Value>) -> Result<(), Error> {
        match &self.transaction {
            None if adds => self.engine.insert(input, rows),
            None => self.engine.remove(input, rows),
            Some(_) => self.with_transaction(|transaction| {
                let transaction = transaction.as_mut().ok_or_else(has_ended)?;
                if adds { transaction.insert(input, rows) } else { transaction.remove(input, rows) }
            }),
        }
    }

    pub fn remove_keys(&self, input: &str, keys: &mut dyn Iterator<Item = Value>) -> Result<(), Error> {
        match &self.transaction {
            None => self.engine.remove_keys(input, keys),
            Some(_) => self.with_transaction(|own| own.as_mut().ok_or_else(has_ended)?.remove_keys(input, keys)),
        }
    }

    pub fn insert_columns(&self, input: &str, columns: &[Cells<'_>]) -> Result<(), Error> {
        self.either(|engine| engine.insert_columns(input, columns), |own| own.insert_columns(input, columns))
    }

    pub fn load(&self, input: &str, source: impl Fn() -> Source) -> Result<(), Error> {
        self.either(|engine| engine.load(input, source()), |own| own.load(input, source()))
    }

    pub fn commit(&self) -> Result<Commit, Error> {
        match &self.transaction {
            None => self.engine.commit(),
            Some(_) => self.with_transaction(|transaction| transaction.take().ok_or_else(has_ended))?.commit(),
        }
    }

    pub fn rollback(&self) -> Result<(), Error> {
        if self.transaction.is_some() {
            return self.with_transaction(|transaction| Ok(transaction.take())).map(drop);
        }
        self.engine.rollback();
        Ok(())
    }
}

fn has_ended() -> Error {
    Error::Usage("this transaction has ended".to_owned())
}
