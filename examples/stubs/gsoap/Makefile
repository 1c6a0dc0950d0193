# Needs Debian's gsoap, libgsoap-dev, g++ and pkg-config.
#   make SERVICES=http://127.0.0.1:PORT/wsrf/services
#   ./run_job http://127.0.0.1:PORT/wsrf/services/ManagedJobFactoryService /bin/echo hello

run_job: run_job.cpp gram.h
	soapcpp2 -1 -C -L -x gram.h
	$(CXX) -o $@ run_job.cpp soapC.cpp soapClient.cpp $$(pkg-config --cflags --libs gsoap++)

gram.h: typemap.dat
	wsdl2h -d -t typemap.dat -o $@ '$(SERVICES)/ManagedJobFactoryService?wsdl' '$(SERVICES)/ManagedJobService?wsdl'
