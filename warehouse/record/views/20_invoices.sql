create view invoices as
select issued.*, details.reason
from history.invoices as issued
left join history.invoice_details as details using (invoice_number);
comment on column invoices.reason is 'Why the month was restated, as --restate gave it';
